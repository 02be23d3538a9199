"""Where the atoms may move: ASE's constraints, and the molecule's rigid motions, which no driver follows."""

from typing import Any

import numpy as np
from ase import Atoms
from ase.build.rotate import rotation_matrix_from_points
from scipy.linalg import null_space, orth

from ase_reks.states import Array
from ase_reks.structure.rigid import rigid_motions


class UnstoredConstraint:
    """A constraint that files and slices leave out. With a `todict`, ASE would write what it cannot read."""

    def index_shuffle(self, atoms: Atoms, indices: Any) -> None:
        raise NotImplementedError


def _adjusted(constraint: Any, atoms: Atoms, forces: Array) -> Array:
    forces = forces.reshape(-1, 3).copy()
    constraint.adjust_forces(atoms, forces)
    return forces.ravel()


def restraint(atoms: Atoms) -> tuple[float, Array]:
    """The energy and the gradient that constraints such as `Hookean` add to every state."""
    zero = np.zeros(atoms.positions.size)
    adding = [c for c in atoms.constraints if hasattr(c, "adjust_potential_energy")]
    energy = sum(c.adjust_potential_energy(atoms) for c in adding)
    return float(energy), zero - sum(_adjusted(c, atoms, zero) for c in adding)


def forbidden_motions(atoms: Atoms) -> Array:
    """Orthonormal directions that the constraints forbid: those of the forces that they remove."""
    size = atoms.positions.size
    removed = [np.zeros((size, 0))]
    for constraint in atoms.constraints:
        offset = _adjusted(constraint, atoms, np.zeros(size))
        response = [_adjusted(constraint, atoms, unit) - offset for unit in np.eye(size)]
        _, gains, directions = np.linalg.svd(np.transpose(response))
        removed.append(directions[gains < 1e-6].T)
    return orth(np.hstack(removed), rcond=1e-6)


def free_motions(atoms: Atoms) -> Array:
    """An orthonormal basis of the deformations that the constraints allow, (3 n_atoms, n_free)."""
    forbidden, rigid = forbidden_motions(atoms), rigid_motions(atoms)
    _, overlaps, directions = np.linalg.svd(forbidden.T @ rigid)
    allowed_rigid = rigid @ directions[np.count_nonzero(overlaps > 1e-6) :].T
    return null_space(np.hstack([forbidden, allowed_rigid]).T)


def may_turn(atoms: Atoms, calc: Any) -> bool:
    """Whether the molecule may be moved and turned as a whole: no constraint, cell or field anchors it."""
    field = getattr(calc, "parameters", {}).get("field")
    if len(atoms) == 1 or atoms.pbc.any() or np.any(field):
        return False
    overlaps = np.linalg.svd(forbidden_motions(atoms).T @ rigid_motions(atoms), compute_uv=False)
    # FixInternals discards the net force and torque, but anchors nothing.
    internal = all(type(constraint).__name__ == "FixInternals" for constraint in atoms.constraints)
    return internal or not np.any(overlaps > 1e-6)


def aligned(positions: Array, reference: Array) -> Array:
    """The positions, moved and turned to lie as close as they can to the reference."""
    centre = reference.mean(axis=0)
    centred = positions - positions.mean(axis=0)
    return centred @ rotation_matrix_from_points(centred.T, (reference - centre).T).T + centre


def move(atoms: Atoms, positions: Array) -> bool:
    """Set the positions, and say whether all the constraints hold. ASE applies each only once."""
    positions = positions.copy()
    for _ in range(200):
        correction = 0.0
        for constraint in atoms.constraints:
            before = positions.copy()
            constraint.adjust_positions(atoms, positions)
            correction = max(correction, np.abs(positions - before).max())
        if correction < 1e-8:
            break
    atoms.positions = positions
    return correction < 1e-6


def placed(atoms: Atoms, positions: Array) -> Atoms:
    """A copy at other positions, whatever its constraints say."""
    copy = atoms.copy()
    copy.positions = positions
    return copy


def largest(vector: Array) -> float:
    """The length of the longest atomic part of a force or a step: ASE's fmax."""
    return float(np.linalg.norm(vector.reshape(-1, 3), axis=1).max())
