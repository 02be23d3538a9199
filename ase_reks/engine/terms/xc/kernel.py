"""The functional at the points of a grid, for all microstates at once.

Densities are (S, components, g): ρ, then ∇ρ for a GGA, then τ for a meta-GGA, for one spin of each shell.
Potentials, the derivatives by them, have the same shape. Every variable that libxc sees is a fixed linear
combination of the shells' invariants u = (ρ_s, ∇ρ_s·∇ρ_t, τ_s), so sums over microstates are matrix products.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from pyscf.dft import libxc
from scipy.linalg import block_diag

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import ELECTRONS, N_MICROSTATES, N_SHELLS, OCCUPANCY
from ase_reks.engine.level.functional import Functional

_S, _T = np.triu_indices(N_SHELLS)
_PAIR = np.zeros((N_SHELLS, N_SHELLS), int)
_PAIR[_S, _T] = _PAIR[_T, _S] = N_SHELLS + np.arange(len(_S))  # where ∇ρ_s·∇ρ_t stands in u
_TWICE_DIAGONAL = (1 + np.eye(N_SHELLS))[:, :, None]

# Added to each spin density. Where that density is one orbital's, as in H2 and LiH, gradient corrections have
# a cusp at the orbital's nodes and libxc's thresholds add steps; a point caught on one would stall the SCF.
_FLOOR = 1e-12

# Unpolarised microstates cost a quarter as much in libxc. Each group: its members and their n[σ, L, s].
_POLARISED = (OCCUPANCY[:, 0] != OCCUPANCY[:, 1]).any(axis=1)
_GROUPS = (
    (np.flatnonzero(~_POLARISED), ELECTRONS[None, ~_POLARISED]),
    (np.flatnonzero(_POLARISED), OCCUPANCY[_POLARISED].swapaxes(0, 1)),
)


@dataclass(frozen=True)
class Derivatives:
    """What libxc gives, times the quadrature weights. Rows run over groups, derivatives and microstates."""

    energies: Array  # (L, g)
    first: Array
    second: Array | None


def _variables(occupancy: Array, family: str) -> Array:
    """libxc's variables for one microstate, with n[σ, s], as rows over u."""
    blocks = [occupancy]
    if family != "LDA":
        pairs = zip(*np.triu_indices(len(occupancy)), strict=True)
        products = np.array([np.outer(occupancy[i], occupancy[j]) for i, j in pairs])
        blocks.append(products[:, _S, _T] + (_S != _T) * products[:, _T, _S])
    if family == "MGGA":
        blocks.append(occupancy)
    return block_diag(*blocks)


@cache
def _chain_rule(family: str) -> tuple[Array, Array]:
    """The maps from the rows of `Derivatives` to derivatives by u: (L, u, row) and (L, u, u, row)."""
    first, second = [], []
    for members, occupancy in _GROUPS:
        rows = np.array([_variables(occupancy[:, i], family) for i in range(len(members))])
        select = np.eye(N_MICROSTATES)[members]
        first.append(np.einsum("ml,mvu->luvm", select, rows).reshape(N_MICROSTATES, rows.shape[2], -1))
        i, j = np.triu_indices(rows.shape[1])
        half = np.einsum("ml,mpu,mpw,p->luwpm", select, rows[:, i], rows[:, j], np.where(i == j, 0.5, 1.0))
        second.append((half + half.swapaxes(1, 2)).reshape(*half.shape[:3], -1))
    return np.concatenate(first, axis=-1), np.concatenate(second, axis=-1)


def differentiate(functional: Functional, rho: Array, weights: Array, order: int) -> Derivatives:
    size = len(weights)
    energies, first, second = np.empty((N_MICROSTATES, size)), [], []
    for spin, (members, occupancy) in enumerate(_GROUPS):
        spin_rho = (occupancy[:, None] @ rho.swapaxes(0, 1)).reshape(spin + 1, rho.shape[1], -1)
        spin_rho[:, 0] += _FLOOR * (2 - spin)
        out = libxc.eval_xc1(functional.code, spin_rho, spin, order).reshape(-1, len(members), size)
        out *= weights
        energies[members] = out[0] * spin_rho[:, 0].sum(axis=0).reshape(-1, size)
        count = {1: 1 + spin, 4: 2 + 3 * spin, 5: 3 + 4 * spin}[rho.shape[1]]
        first.append(out[1 : 1 + count].reshape(-1, size))
        second.append(out[1 + count :].reshape(-1, size))
    return Derivatives(energies, np.concatenate(first), np.concatenate(second) if order > 1 else None)


def first_order(functional: Functional, derivatives: Derivatives, c: Array) -> Array:
    """∂/∂u of Σ_L c_L E_L, (u, g)."""
    chain = _chain_rule(functional.family)[0]
    return (c @ chain.reshape(len(c), -1)).reshape(chain.shape[1:]) @ derivatives.first


def second_order(functional: Functional, derivatives: Derivatives, c: Array) -> Array:
    """∂²/∂u² of Σ_L c_L E_L, (u, u, g)."""
    chain = np.tensordot(c, _chain_rule(functional.family)[1], 1)
    return (chain.reshape(-1, chain.shape[2]) @ derivatives.second).reshape(*chain.shape[:2], -1)


def _gradient_potential(by_u: Array, rho: Array) -> Array:
    return np.einsum("stg,txg->sxg", by_u[_PAIR] * _TWICE_DIAGONAL, rho[:, 1:4])


def potential(by_u: Array, rho: Array) -> Array:
    v = np.empty_like(rho)
    v[:, 0] = by_u[:N_SHELLS]
    if rho.shape[1] > 1:
        v[:, 1:4] = _gradient_potential(by_u, rho)
    if rho.shape[1] > 4:
        v[:, 4] = by_u[-N_SHELLS:]
    return v


def potential_change(by_u: Array, kernel: Array, rho: Array, change: Array, direct: Array | float) -> Array:
    """The potential's response to a `change` of the densities, plus the potential of `direct`, a ∂/∂u."""
    du = [change[:, 0]]
    if rho.shape[1] > 1:
        dots = np.einsum("sxg,txg->stg", rho[:, 1:4], change[:, 1:4])
        du += [dots[_S, _T] + dots[_T, _S], *change[:, 4:].swapaxes(0, 1)]
    v = potential(np.einsum("uwg,wg->ug", kernel, np.concatenate(du)) + direct, rho)
    if rho.shape[1] > 1:
        v[:, 1:4] += _gradient_potential(by_u, change)
    return v
