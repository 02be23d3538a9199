"""The semilocal part of a functional at points: from libxc, or from `blyp` as far as it is made of those."""

import ctypes
from dataclasses import dataclass
from functools import cache

import numpy as np
from pyscf.dft import libxc

from ase_reks.engine.common import Array
from ase_reks.engine.terms.xc import blyp

_B88, _LYP = 106, 131  # libxc's numbers


@dataclass(frozen=True)
class _Recipe:
    exchange: float  # of B88
    correlation: float  # of LYP
    local: str  # the code of what is left, an LDA; empty if nothing is


def from_libxc(code: str, densities: Array, order: int) -> Array:
    out = libxc.eval_xc1(code, densities, len(densities) - 1, order)
    out[0] *= densities[:, 0].sum(axis=0)
    return out


def _from_recipe(recipe: _Recipe, densities: Array, order: int) -> Array:
    out = blyp.evaluate(recipe.exchange, recipe.correlation, densities, order)
    if recipe.local:
        local = from_libxc(recipe.local, densities[:, :1], order)
        out[([0, 1, 3], [0, 1, 2, 6, 7, 11])[len(densities) - 1][: len(local)]] += local
    return out


def _parts(code: str) -> list[tuple[int, float]]:
    """libxc's numbers and factors, with its own mixtures taken apart."""
    xc, parts = libxc._get_xc(code), []
    for term, number, factor in zip(xc.xc_objs, xc.fn_ids, xc.facs, strict=True):
        count = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(("xc_num_aux_funcs", libxc._itrf))(term)
        numbers, weights = (ctypes.c_int * count)(), (ctypes.c_double * count)()
        if count:
            libxc._itrf.xc_aux_func_ids(term, numbers)
            libxc._itrf.xc_aux_func_weights(term, weights)
        parts += [(n, factor * w) for n, w in zip(numbers, weights, strict=True)] or [(int(number), factor)]
    return parts


@cache
def _recipe(code: str) -> _Recipe | None:
    """None unless it gives libxc's own numbers: a mixture may change its parts' parameters."""
    try:
        parts = _parts(code)
    except AttributeError:  # an older libxc does not tell
        return None
    rest = [(n, w) for n, w in parts if n not in (_B88, _LYP)]
    if len(rest) == len(parts) or not all(libxc.xc_type(str(n)) == "LDA" for n, _ in rest):
        return None
    exchange, correlation = (float(sum(w for n, w in parts if n == wanted)) for wanted in (_B88, _LYP))
    recipe = _Recipe(exchange, correlation, "".join(f"{w:+.17f}*{n}" for n, w in rest))
    sample = np.random.default_rng(0).uniform(0.5, 2, (2, 4, 20)) * np.geomspace(1e-4, 100, 20)
    same = np.allclose(_from_recipe(recipe, sample, 1), from_libxc(code, sample, 1), rtol=1e-9, atol=1e-12)
    return recipe if same else None


def evaluate(code: str, densities: Array, order: int) -> Array:
    """For the total density (1, components, g), or each spin's (2, components, g).

    Rows: the energy per volume; its derivatives by the variables ρ_σ, ∇ρ_σ·∇ρ_σ' (σ ≤ σ') and τ_σ, as far as
    the functional has them; and for order 2 the upper triangle of its second derivatives.
    """
    recipe = _recipe(code)
    return _from_recipe(recipe, densities, order) if recipe else from_libxc(code, densities, order)
