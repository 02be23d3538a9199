"""Redundant internal coordinates with rough force constants: a model Hessian, and steps that follow arcs.

The Cartesian coordinates are part of the set, with a tiny force constant. So the set is complete for any
system: loose fragments, linear molecules, or a single atom on a model surface.
"""

from itertools import combinations

import numpy as np
from ase.data import covalent_radii
from ase.geometry import get_angles, get_angles_derivatives, get_dihedrals, get_dihedrals_derivatives
from numpy.typing import NDArray

from ase_reks.states import Array

Indices = NDArray[np.int_]

# eV/Å² and eV/rad². The stretch falls off with distance as in Fischer and Almlöf's model. Torsions and
# out-of-plane bends are softer than in ground states, as they are where a π bond is broken.
STRETCH, STRETCH_DECAY, WEAKEST_STRETCH = 33.0, 3.7, 0.15
BEND, TORSION, OUT_OF_PLANE = 3.6, 0.15, 0.4
CARTESIAN, LONE_ATOM = 0.02, 5.0
BONDED = 1.3  # times the sum of the covalent radii
STRAIGHT, SINGULAR = 165.0, 179.0  # degrees: an angle is not chosen above the one, nor used above the other


def _lengths(numbers: Indices, positions: Array) -> tuple[Array, Array]:
    """All distances (infinite from an atom to itself), and the sums of covalent radii."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distances, np.inf)
    return distances, np.add.outer(covalent_radii[numbers], covalent_radii[numbers])


def bonded(numbers: Indices, positions: Array) -> NDArray[np.bool_]:
    """Which atoms are bonded, (n_atoms, n_atoms)."""
    distances, covalent = _lengths(numbers, positions)
    return distances < BONDED * covalent


class Internals:
    """Distances, angles, dihedrals and Cartesians, as the bonding of one geometry suggests them."""

    def __init__(self, numbers: Indices, positions: Array) -> None:
        distances, covalent = _lengths(numbers, positions)
        stretch = STRETCH * np.exp(-STRETCH_DECAY * np.maximum(distances - covalent, -0.3))
        self.pairs = np.argwhere(np.triu(stretch > WEAKEST_STRETCH))
        around = [np.flatnonzero(row) for row in bonded(numbers, positions)]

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
                stretch[tuple(self.pairs.T)],
                np.full(positions.size, CARTESIAN if len(positions) > 1 else LONE_ATOM),
            ]
        )

    def evaluate(self, positions: Array) -> tuple[Array, Array]:
        """The coordinates q in Å and radians, and Wilson's matrix B = dq/dx, (n_coordinates, 3 n_atoms).

        Raises ZeroDivisionError at a geometry where one of the angles has become straight.
        """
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

        rows = []
        for _, slopes, atoms in blocks:
            block = np.zeros((len(atoms), *positions.shape))
            block[np.arange(len(atoms))[:, None], atoms] = slopes
            rows.append(block.reshape(len(atoms), positions.size))
        q = np.concatenate([*(block[0] for block in blocks), positions.ravel()])
        return q, np.vstack([*rows, np.eye(positions.size)])

    def difference(self, q: Array, reference: Array) -> Array:
        """q - reference, with each dihedral going the short way round."""
        change = q - reference
        n = len(self.dihedrals)
        change[:n] = (change[:n] + np.pi) % (2 * np.pi) - np.pi
        return change

    def metric(self, wilson: Array) -> Array:
        """The model Hessian BᵀKB."""
        return wilson.T @ (self.constants[:, None] * wilson)

    def displace(self, positions: Array, step: Array, basis: Array) -> Array:
        """Positions after a step that is straight in these coordinates, so a torsion stretches no bond.

        `step` is its Cartesian tangent, (3 n_atoms,). The atoms move only within the columns of `basis`.
        """
        q, wilson = self.evaluate(positions)
        target = q + wilson @ step
        straight = moved = positions + step.reshape(-1, 3)
        for _ in range(12):
            try:
                q, wilson = self.evaluate(moved)
            except ZeroDivisionError:
                return straight
            wilson = wilson @ basis
            pull = wilson.T @ (self.constants * self.difference(target, q))
            correction = basis @ np.linalg.solve(self.metric(wilson), pull)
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
