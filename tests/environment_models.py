"""A two-state molecule that feels point charges, and small systems to put around it."""

from types import SimpleNamespace

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator
from ase.calculators.tip3p import rOH, thetaHOH
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

COULOMB = units.Hartree * units.Bohr
WATER = rOH * np.array([[0, 0, 0], [1, 0, 0], [np.cos(thetaHOH), np.sin(thetaHOH), 0]])


def formaldehyde():
    positions = [[0, 0, 0], [1.2, 0.02, 0.01], [-0.57, 0.94, 0.05], [-0.6, -0.92, -0.02]]
    return Atoms("COH2", positions)


def with_waters(molecule, places, seed=0):
    turns = Rotation.random(len(places), rng=seed).as_matrix()
    return molecule + Atoms("OH2" * len(places), (np.array(places)[:, None] + WATER @ turns).reshape(-1, 3))


def solvated(count=4):
    places = [[3.9, 0.8, 0.3], [-2.6, 0.4, 2.7], [0.4, -3.6, 1.1], [1.0, 2.2, -4.6], [4.4, -1.9, -0.8]]
    return with_waters(formaldehyde(), places[:count])


def slope(function, atoms, direction, step=1e-4):
    """Of `function(atoms)` along a displacement, by central differences."""
    values = []
    for sign in (1, -1):
        moved = atoms.copy()
        moved.positions += sign * step * direction
        values.append(function(moved))
    return (values[0] - values[1]) / (2 * step)


def directions(atoms, *parts):
    """A random displacement of each of these sets of atoms."""
    rng = np.random.default_rng(1)
    for part in parts:
        direction = np.zeros((len(atoms), 3))
        direction[part] = rng.standard_normal(direction[part].shape)
        yield direction / np.linalg.norm(direction)


def assert_derivatives(calc, atoms, *parts, tolerance=2e-6, step=1e-4):
    """Forces against the energies, and the coupling against the overlaps."""
    here = calc.get_states(atoms)
    forces, coupling = np.array([here.forces(0), here.forces(1)]), here.coupling(0, 1)

    def values(moved):
        there = calc.get_states(moved)
        overlap = here.overlap(there)
        return np.array([*there.energies[:2], overlap[0, 1] * np.sign(overlap[1, 1])])

    for direction in directions(atoms, *parts):
        expected = [*-np.tensordot(forces, direction), np.vdot(coupling, direction)]
        assert abs(expected[2]) > 10 * tolerance
        np.testing.assert_allclose(slope(values, atoms, direction, step), expected, rtol=0, atol=tolerance)


class TwoStates(Calculator):
    """Springs between all atoms. The upper diabatic state has a longer first bond and less dipole.

    Each element of the diabatic matrix has charges on the first two atoms.
    """

    default_parameters = {"state": 0, "charge": None, "gap": 3.0}

    def __init__(self, molecule, **options):
        super().__init__(**options)
        self.rest, self.potential, self.solved = molecule.get_all_distances(), None, []

    def embed(self, charges, width=0.0):
        self.potential = None if charges is None else SimpleNamespace(charges=np.array(charges), width=width)
        if self.potential:
            self.potential.set_positions = lambda positions: setattr(self.potential, "positions", positions)
        return self.potential

    def get_states(self, atoms):
        self.solved.append(atoms.info.get("charge"))
        empty = SimpleNamespace(charges=np.zeros(0), positions=np.zeros((0, 3)))
        return _States(atoms, self.rest, self.potential or empty, self.parameters["gap"])


class _States:
    def __init__(self, atoms, rest, outer, gap):
        r, count = atoms.get_all_distances(), len(atoms)
        bonds = (atoms.positions[:, None] - atoms.positions) / (r + np.eye(count))[..., None]
        springs, slopes = 5 * ((r - rest) ** 2).sum(), 20 * ((r - rest)[..., None] * bonds).sum(axis=1)
        stretch, skew = r[0, 1] - rest[0, 1], r[1, 2] - r[1, 3] - rest[1, 2] + rest[1, 3]
        by_stretch, by_skew = np.zeros((2, count, 3))
        by_stretch[[0, 1]] = bonds[0, 1], bonds[1, 0]
        by_skew[[1, 2, 3]] = bonds[1, 2] - bonds[1, 3], bonds[2, 1], -bonds[3, 1]
        matrix = np.array([[springs, 2 * skew], [2 * skew, springs + gap - 8 * stretch]])
        by_atoms = np.array([[slopes, 2 * by_skew], [2 * by_skew, slopes - 8 * by_stretch]])

        own = np.zeros((2, 2, count))
        own[..., :2] = np.multiply.outer([[0.45, 0.1], [0.1, 0.2]], [1, -1])
        inverse = COULOMB / cdist(atoms.positions, outer.positions)
        fields = (
            (outer.positions - atoms.positions[:, None])
            * (outer.charges * inverse**3)[..., None]
            / COULOMB**2
        )
        self.energies, self.vectors = np.linalg.eigh(matrix + own @ inverse @ outer.charges)
        self.vectors *= np.where(self.vectors.sum(axis=0) < 0, -1, 1)
        self.ensemble_energy = self.energies.mean()

        def turned(array):
            return np.einsum("ai,bj,ab...->ij...", self.vectors, self.vectors, array)

        self._charges, self._positions = turned(own), atoms.get_positions()
        self._by_atoms = turned(by_atoms + own[..., None] * fields.sum(axis=1))
        self.on_charges = _OnCharges(
            self.energies, -np.tensordot(self._charges, fields, 1), self._charges @ inverse
        )

    def forces(self, i):
        return -self._by_atoms[i, i]

    def branching_vector(self, i, j):
        return self._by_atoms[i, j]

    def coupling(self, i, j, translation_invariant=False):
        return self._by_atoms[i, j] / (self.energies[j] - self.energies[i])

    def overlap(self, other):
        return self.vectors.T @ other.vectors

    def charges(self, i):
        return self._charges[i, i]

    def oscillator_strength(self, i, j):
        return float(np.sum((self._charges[i, j] @ self._positions) ** 2))

    def ionization(self, i):
        return SimpleNamespace(
            energies=np.array([10 + self.energies[0] - self.energies[i]]), strengths=np.ones(1)
        )


class _OnCharges:
    def __init__(self, energies, by_places, by_charges):
        self._gaps, self._by_places, self._by_charges = energies - energies[:, None], by_places, by_charges

    def forces(self, i):
        return -self._by_places[i, i]

    def branching_vector(self, i, j):
        return self._by_places[i, j]

    def coupling(self, i, j):
        return self._by_places[i, j] / self._gaps[i, j]

    def potential(self, i):
        return self._by_charges[i, i]

    def branching_potential(self, i, j):
        return self._by_charges[i, j]

    def charge_coupling(self, i, j):
        return self._by_charges[i, j] / self._gaps[i, j]
