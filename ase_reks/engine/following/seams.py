"""Tell whether the solution jumps between two neighbouring geometries."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ase_reks.engine.common import NotConverged
from ase_reks.engine.following.continuity import Comparison
from ase_reks.engine.following.solve import solve
from ase_reks.engine.following.transport import align, displacement
from ase_reks.engine.level.molecule import moved
from ase_reks.engine.solver.solution import Solution
from ase_reks.engine.solver.surface import release_workspace

# The occupations jump if their angle φ changes by more than _STEP within _SHARP bohr. In twisting ethylene
# the steepest smooth stretch changes it by 0.03 in that distance, and the mildest seam by 0.10.
_STEP, _SHARP = 0.06, 0.012
_RATIO = 2.5  # a smaller change of the smaller occupation is never a jump
_NEIGHBOURS = 0.25  # bohr; between geometries farther apart, only jumps of the orbitals are looked for
_FIELD_LENGTH = 100  # a change of the field in a.u. times this moves the orbitals as that many bohr do
_EMPTY = 1e-3  # below this occupation, a single-state calculation hardly determines its active orbitals


def _smaller(solution: Solution) -> float:
    return solution.pairing.occupations.min()


def _occupation_step(old: Solution, new: Solution) -> float:
    low, high = sorted((_smaller(old), _smaller(new)))
    return float(np.arcsin(np.sqrt(high / 2)) - np.arcsin(np.sqrt(low / 2)))


def _occupations_jump(old: Solution, new: Solution) -> bool:
    """Bisect the line between the geometries, and see whether the change spreads out."""
    low, high = sorted((_smaller(old), _smaller(new)))
    if high < _RATIO * low or displacement(old.mol, new.mol) > _NEIGHBOURS:
        return False
    model = replace(new.model, conv_tol=1e-4)
    with suppress(NotConverged):  # which happens only where a solution ends
        while _occupation_step(old, new) > _STEP:
            if displacement(old.mol, new.mol) < _SHARP:
                return True
            release_workspace()
            coords = new.mol.atom_coords()
            halfway = moved(new.mol, (align(old.mol.atom_coords(), coords)[1] + coords) / 2)
            middle = solve(model, halfway, [old]).solution
            old, new = max((old, middle), (middle, new), key=lambda x: _occupation_step(*x))
        return False
    return True


def find_jump(old: Solution, new: Solution, comparison: Comparison) -> str | None:
    """What happened, if the new solution does not continue the old one."""
    if new.model.nearly_single_state and max(_smaller(old), _smaller(new)) < _EMPTY:
        return None
    fields = np.array([solution.model.field or (0, 0, 0) for solution in (old, new)])
    distance = displacement(old.mol, new.mol) + _FIELD_LENGTH * np.linalg.norm(fields[1] - fields[0])
    if comparison.space_overlap < np.cos(min(0.35 + distance, 1.0)):
        return (
            f"an active orbital was replaced (overlap with the previous pair {comparison.space_overlap:.2f})"
        )
    turned = comparison.angle > 0.1 + 0.5 * distance
    if turned or (old.model.same_surface(new.model) and _occupations_jump(old, new)):
        return (
            f"a seam was crossed (a and b turned into each other by {np.degrees(comparison.angle):.0f}°, "
            f"and the smaller occupation went from {_smaller(old):.3f} to {_smaller(new):.3f})"
        )
    return None
