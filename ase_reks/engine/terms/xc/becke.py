"""The derivative of Becke's partition of space, with Treutler's radii, as PySCF's grids use it."""

import numpy as np
from pyscf import gto
from pyscf.dft import radi

from ase_reks.engine.common import Array

_ELEMENTS = 2**14  # pairs of atoms times points that are worked on at once


class Partition:
    """A point of atom A has the weight w ∝ P_A / Σ_B P_B, with P_B = Π_C s(μ_BC), μ_BC = (r_B − r_C)/R_BC."""

    def __init__(self, mol: gto.Mole) -> None:
        self.centres = mol.atom_coords()
        self.first, self.second = np.triu_indices(mol.natm, 1)
        signs = np.eye(mol.natm)[self.first] - np.eye(mol.natm)[self.second]
        bonds = signs @ self.centres
        lengths = np.linalg.norm(bonds, axis=1, keepdims=True)
        self.difference, self.axes = signs / lengths, bonds / lengths
        adjust = radi.treutler_atomic_radii_adjust(mol, radi.BRAGG_RADII)
        self.shift = adjust(self.first, self.second, np.zeros(len(lengths)))[:, None]

    def gradient(self, atom: int, points: Array, energies: Array) -> Array:
        """Σ_g energies[k, g] ∇ ln w_g, (k, n_atoms, 3), for points (g, 3) that move with `atom`."""
        arms = points.T - self.centres[:, :, None]
        distances = np.sqrt(np.einsum("axg,axg->ag", arms, arms))
        by_distance, by_length = np.empty_like(distances), np.zeros((len(self.shift), len(energies)))
        size = max(_ELEMENTS // max(len(self.shift), 1), 64)
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            mu = self.difference @ distances[:, part]
            by_mu = self._log_derivative(atom, mu)
            by_distance[:, part] = self.difference.T @ by_mu
            by_length += (by_mu * mu) @ energies[:, part].T
        arms *= (by_distance / np.maximum(distances, 1e-100))[:, None]
        by_bond = by_length.T[:, :, None] * self.axes
        total = -np.moveaxis(arms @ energies.T, 2, 0) - self.difference.T @ by_bond
        total[:, atom] -= total.sum(axis=1)
        return total

    def _log_derivative(self, atom: int, mu: Array) -> Array:
        """∂ ln w / ∂μ for each pair of atoms, where s = (1 − p(p(p(ν)))) / 2 and p(x) = (3x − x³) / 2."""
        p = mu + self.shift * (1 - mu * mu)
        slope = 27 / 16 - (27 / 8 * self.shift) * mu
        for _ in range(3):
            factor = 1 - p * p
            slope *= factor
            factor *= 0.5
            factor += 1
            p *= factor
        p *= 0.5
        forward, backward = np.maximum(0.5 - p, 1e-30), np.maximum(0.5 + p, 1e-30)
        steps = np.ones((len(self.centres), len(self.centres), mu.shape[1]))
        steps[self.first, self.second], steps[self.second, self.first] = forward, backward
        cells = steps.prod(axis=1)
        share = cells / cells.sum(axis=0)
        share[atom] -= 1
        slope *= share[self.first] / forward - share[self.second] / backward
        return slope
