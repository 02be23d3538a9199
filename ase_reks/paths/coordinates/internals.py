"""Redundant internal coordinates with rough force constants: a model Hessian, and steps that follow arcs.

The Cartesian coordinates are part of the set, with a tiny force constant. So the set is complete for any
system: loose fragments, linear molecules, or a single atom on a model surface.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import get_angles, get_angles_derivatives, get_dihedrals, get_dihedrals_derivatives
from numpy.typing import NDArray
from scipy import sparse

from ase_reks.states import Array
from ase_reks.structure.bonds import Indices, bonded, mending_shifts, near_pairs

# eV/Å² and eV/rad². The stretch falls off with distance as in Fischer and Almlöf's model. Torsions and
# out-of-plane bends are softer than in ground states, as they are where a π bond is broken.
STRETCH, STRETCH_DECAY, WEAKEST_STRETCH = 33.0, 3.7, 0.15
BEND, TORSION, OUT_OF_PLANE = 3.6, 0.15, 0.4
CARTESIAN, LONE_ATOM = 0.02, 5.0
FEW = 80  # mobile atoms, up to which matrices are dense
STRAIGHT, SINGULAR = 165.0, 179.0  # degrees: an angle is not chosen above the one, nor used above the other


class Cartesians:
    """The mobile atoms' plain coordinates, which cost nothing in a large system."""

    def __init__(self, mobile: NDArray[np.bool_]) -> None:
        self.mobile = mobile

    def chart(self, positions: Array) -> tuple[Array, Any, Any]:
        identity = sparse.eye_array(3 * np.count_nonzero(self.mobile), format="csr")
        return positions[self.mobile].ravel(), identity, identity

    def difference(self, q: Array, reference: Array) -> Array:
        return q - reference


class Internals:
    """Distances, angles, dihedrals and Cartesians, as the bonding of one geometry suggests them.

    Derivatives are by the coordinates of the `mobile` atoms. They are sparse if those are `many`.
    """

    def __init__(self, atoms: Atoms, mobile: NDArray[np.bool_]) -> None:
        self.mobile, self.shifts, self.many = mobile, mending_shifts(atoms), np.count_nonzero(mobile) > FEW
        numbers, positions = atoms.numbers, atoms.positions + self.shifts
        reach = np.log(STRETCH / WEAKEST_STRETCH) / STRETCH_DECAY
        pairs, distances, covalent = near_pairs(numbers, positions, reach)
        stretch = STRETCH * np.exp(-STRETCH_DECAY * np.maximum(distances - covalent, -0.3))
        kept = (stretch > WEAKEST_STRETCH) & mobile[pairs].any(axis=1)
        self.pairs, stretch = pairs[kept], stretch[kept]
        graph = bonded(numbers, positions)
        felt = mobile | graph @ mobile | graph @ (graph @ mobile)
        rows = np.split(graph.indices, graph.indptr[1:-1])
        around: list[list[int]] = [
            near.tolist() if matters else [] for near, matters in zip(rows, felt, strict=True)
        ]

        corners = _rows([(a, b, c) for b, near in enumerate(around) for a, c in combinations(near, 2)], 3)
        straight = _is_straight(positions, corners)
        self.angles, self.lines = corners[~straight], corners[straight]

        bonds = [(b, c) for b, near in enumerate(around) for c in near if b < c]
        chains = [(a, b, c, d) for b, c in bonds for a in around[b] for d in around[c]]
        chains = [chain for chain in chains if len(set(chain)) == 4]
        umbrellas = [
            (near[k], b, near[k - 1], near[k - 2])
            for b, near in enumerate(around)
            if len(near) == 3
            for k in range(3)
        ]
        dihedrals = _rows(chains + umbrellas, 4)
        defined = ~(_is_straight(positions, dihedrals[:, :3]) | _is_straight(positions, dihedrals[:, 1:]))
        self.dihedrals = dihedrals[defined]

        twist = np.repeat([TORSION, OUT_OF_PLANE / 3], [len(chains), len(umbrellas)])[defined]
        self.constants = np.concatenate(
            [
                twist,
                np.full(len(self.angles) + 3 * len(self.lines), BEND),
                stretch,
                np.full(positions[mobile].size, CARTESIAN if len(positions) > 1 else LONE_ATOM),
            ]
        )

    def evaluate(self, positions: Array) -> tuple[Array, Any]:
        """The coordinates q in Å and radians, and Wilson's matrix B = dq/dx, (n_coordinates, 3 n_mobile).

        Raises ZeroDivisionError at a geometry where one of the angles has become straight.
        """
        positions = positions + self.shifts
        corners = np.vstack([self.angles, self.dihedrals[:, :3], self.dihedrals[:, 1:]])
        if _is_straight(positions, corners, SINGULAR).any():
            raise ZeroDivisionError("a straight angle has no derivative")
        blocks = []
        if len(self.dihedrals):
            links = np.diff(positions[self.dihedrals], axis=1).swapaxes(0, 1)
            values, slopes = get_dihedrals(*links), get_dihedrals_derivatives(*links)
            blocks.append((np.radians(values), np.radians(slopes), self.dihedrals))
        if len(self.angles):
            arms = _arms(positions, self.angles)
            values, slopes = get_angles(*arms), get_angles_derivatives(*arms)
            blocks.append((np.radians(values), np.radians(slopes), self.angles))
        if len(self.lines):
            blocks.append(_linear_bends(positions, self.lines))
        separation = positions[self.pairs[:, 1]] - positions[self.pairs[:, 0]]
        lengths = np.linalg.norm(separation, axis=1)
        blocks.append((lengths, np.stack([-separation, separation], 1) / lengths[:, None, None], self.pairs))

        size = 3 * np.count_nonzero(self.mobile)
        q = np.concatenate([*(block[0] for block in blocks), positions[self.mobile].ravel()])
        first_column, done, entries = 3 * np.cumsum(self.mobile) - 3, 0, []
        for _, slopes, atoms in blocks:
            row, place = np.nonzero(self.mobile[atoms])
            columns = first_column[atoms[row, place], None] + np.arange(3)
            entries.append((slopes[row, place].ravel(), np.repeat(done + row, 3), columns.ravel()))
            done += len(atoms)
        entries.append((np.ones(size), done + np.arange(size), np.arange(size)))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        if self.many:
            return q, sparse.csr_array((values, (rows, columns)), shape=(len(q), size))
        wilson = np.zeros((len(q), size))
        wilson[rows, columns] = values
        return q, wilson

    def chart(self, positions: Array) -> tuple[Array, Any, Any]:
        """q, B, and the matrix that turns Cartesian gradients into these coordinates."""
        q, wilson = self.evaluate(positions)
        return q, wilson, np.linalg.solve(self.metric(wilson), self.constants * wilson.T)

    def difference(self, q: Array, reference: Array) -> Array:
        """q - reference, with each dihedral going the short way round."""
        change = q - reference
        n = len(self.dihedrals)
        change[:n] = (change[:n] + np.pi) % (2 * np.pi) - np.pi
        return change

    def metric(self, wilson: Any) -> Any:
        """The model Hessian BᵀKB."""
        return wilson.T @ (wilson * self.constants[:, None])

    def displace(self, positions: Array, step: Array, answer: Callable[[Any, Array], Array]) -> Array:
        """Positions after a step that is straight in these coordinates, so a torsion stretches no bond.

        `step` is its Cartesian tangent, (3 n_atoms,). `answer(B, force)` is the allowed displacement under a
        force on the mobile atoms.
        """
        q, wilson = self.evaluate(positions)
        target = q + wilson @ step.reshape(-1, 3)[self.mobile].ravel()
        straight = moved = positions + step.reshape(-1, 3)
        for _ in range(3 if self.many else 12):
            try:
                q, wilson = self.evaluate(moved)
            except ZeroDivisionError:
                return straight
            correction = answer(wilson, wilson.T @ (self.constants * self.difference(target, q)))
            moved = moved + correction.reshape(-1, 3)
            if np.linalg.norm(moved - straight) > np.linalg.norm(step):
                return straight
            if np.abs(correction).max() < 1e-6:
                break
        return moved


def _rows(tuples: list, width: int) -> Indices:
    return np.array(tuples, dtype=int).reshape(-1, width)


def _arms(positions: Array, corners: Indices) -> Array:
    """(2, n, 3): the two vectors that leave each corner's middle atom."""
    return (positions[corners[:, ::2]] - positions[corners[:, 1:2]]).swapaxes(0, 1)


def _is_straight(positions: Array, corners: Indices, limit: float = STRAIGHT) -> NDArray[np.bool_]:
    if not len(corners):
        return np.zeros(0, dtype=bool)
    return np.abs(get_angles(*_arms(positions, corners)) - 90) > limit - 90


def _linear_bends(positions: Array, lines: Indices) -> tuple[Array, Array, Indices]:
    """For each nearly straight angle, the three components of the sum of its arms' unit vectors."""
    arms = _arms(positions, lines)
    lengths = np.linalg.norm(arms, axis=2, keepdims=True)
    units = arms / lengths
    first, last = (np.eye(3) - units[..., None] * units[..., None, :]) / lengths[..., None]
    slopes = np.stack([first, -first - last, last], axis=2).reshape(-1, 3, 3)
    return units.sum(axis=0).ravel(), slopes, np.repeat(lines, 3, axis=0)
