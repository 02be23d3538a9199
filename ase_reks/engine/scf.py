"""Minimise the ensemble's energy over the orbitals, by Newton's method in a trust region.

Gradients are exact. The Hessian comes from the `fast` terms, so each full build gains about two digits.
Where that is not good enough, the iteration falls back on the exact Hessian.
"""

from dataclasses import dataclass

import numpy as np

from ase_reks.engine.common import Array, NotConverged
from ase_reks.engine.hamiltonian import Ensemble, Hamiltonian, Term
from ase_reks.engine.hessian import Hessian
from ase_reks.engine.response import Response

FORCING = 1e-3  # the share of the residual that a Newton step near the solution may leave
SLOW = 0.3  # a residual that shrinks by less than this calls for the exact Hessian
_STALE = 0.006  # the rotation after which the Hessian is rebuilt
_MAX_RADIUS = 0.5
_NOISE = 1e-13  # relative, in the energy


@dataclass(frozen=True)
class Minimum:
    ensemble: Ensemble
    hessian: Hessian
    hold: bool


def build_hessian(hamiltonian: Hamiltonian, terms: list[Term], orbitals: Array, hold: bool) -> Hessian:
    response = Response(hamiltonian, hamiltonian.evaluate(terms, orbitals, order=2))
    return Hessian(response, terms is hamiltonian.fast, hold)


def minimise(
    hamiltonian: Hamiltonian,
    terms: list[Term],
    orbitals: Array,
    tolerance: float,
    *,
    hold: bool = False,
    thorough: bool = False,
    polish: bool = False,
) -> Minimum:
    """Converge the norm of the orbital gradient to `tolerance`. `Hessian` explains `hold` and `thorough`.

    `polish` aims at a twentieth of the tolerance, for at most one step beyond it.
    """
    aim = required = tolerance / 20 if polish else tolerance
    rotations = hamiltonian.rotations
    ensemble = hamiltonian.evaluate(terms, orbitals)
    hessian, hessian_terms = None, hamiltonian.fast
    radius, moved, rate = _MAX_RADIUS, 0.0, 0.005
    for _ in range(hamiltonian.model.max_cycles):
        gradient = rotations.gradient(ensemble.lagrangian)
        size = float(np.linalg.norm(gradient))
        if not np.isfinite(size):
            raise NotConverged("the functional gave no finite energy: try another functional or grid")
        if hessian is None or moved > _STALE:
            hessian = None  # frees its memory first
            hessian, moved = build_hessian(hamiltonian, hessian_terms, ensemble.orbitals, hold), 0.0
        if size < required and hessian.is_stable(thorough):
            return Minimum(ensemble, hessian, hold)
        required = tolerance if size < tolerance else required

        # Without OSS the energy turns flat in a and b as b empties, and undamped steps wander along them.
        damping = min(10 * size, 1e-3) if hamiltonian.model.nearly_single_state else 0.0
        step = hessian.step(gradient, radius, max(size * np.clip(size, FORCING, 0.2), 0.3 * aim), damping)
        length = float(np.linalg.norm(step.kappa))
        # The last build also prepares the derivatives, which spares them one of their own.
        last = terms is hamiltonian.exact and size * rate < aim
        ensemble = ensemble.stripped()
        trial = hamiltonian.evaluate(terms, rotations.rotate(ensemble.orbitals, step.kappa), 1 + last)

        excess = trial.energy - ensemble.energy - step.change
        miss = (abs(excess) if hold else excess) / (step.scale + 1e3 * _NOISE * abs(ensemble.energy))
        rate = float(np.linalg.norm(rotations.gradient(trial.lagrangian))) / (size + 1e-300)
        if not miss < 0.9:
            radius, poor = length / 3, length < 0.05
        else:
            ensemble, poor = trial, rate > SLOW and length < 0.03 and size > tolerance
            radius = min(2 * radius, _MAX_RADIUS) if miss < 0.3 else max(length / 2, min(radius, 0.01))
            if poor and hessian_terms is terms:  # a cusp too slight for the energy to show: bisect it
                overshot = rotations.gradient(trial.lagrangian) @ step.kappa > 0
                radius = length / 2 if overshot else 1.3 * length if step.limited else radius
        del trial
        if poor:  # first a fresh Hessian, then the exact one
            hessian_terms = terms if moved < 1e-3 else hessian_terms
            hessian, radius = None, max(radius, 0.01) if hessian_terms is not terms else radius
        elif miss < 0.9:
            moved += length
    raise NotConverged(
        f"the SCF did not converge in {hamiltonian.model.max_cycles} cycles (orbital gradient {size:.1e}, "
        f"tolerance {tolerance:.1e}): check the geometry and the charge, raise max_cycles, "
        "or choose the active orbitals"
    )


def converge(hamiltonian: Hamiltonian, orbitals: Array, hold: bool, polish: bool = False) -> Minimum:
    """With the model's own terms and tolerance."""
    return minimise(
        hamiltonian, hamiltonian.exact, orbitals, hamiltonian.model.conv_tol, hold=hold, polish=polish
    )
