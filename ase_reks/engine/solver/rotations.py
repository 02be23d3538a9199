"""The orbital rotations that change the energy: those between different shells, the virtual one included."""

import numpy as np
from scipy.linalg import expm

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import shell_slices


class Rotations:
    """Packs antisymmetric (m, m) matrices X into vectors κ."""

    def __init__(self, n_occupied: int, n_orbitals: int) -> None:
        self.n_orbitals = n_orbitals
        self.shells = [*shell_slices(n_occupied), slice(n_occupied, n_orbitals)]
        index = np.arange(n_orbitals)
        self.blocks: list[tuple[int, int, slice]] = []  # row shell, column shell, place in κ
        rows: list[int] = []
        columns: list[int] = []
        for s, lower in enumerate(self.shells):
            for r, upper in enumerate(self.shells[s + 1 :], s + 1):
                p, q = np.meshgrid(index[upper], index[lower], indexing="ij")
                if p.size:
                    self.blocks.append((r, s, slice(len(rows), len(rows) + p.size)))
                    rows += p.ravel().tolist()
                    columns += q.ravel().tolist()
        self.rows, self.columns = np.array(rows), np.array(columns)
        self.size = len(rows)
        self.active = np.flatnonzero((self.rows < n_occupied) & (self.columns >= self.shells[1].start))

    def matrix(self, kappa: Array) -> Array:
        x = np.zeros((*kappa.shape[:-1], self.n_orbitals, self.n_orbitals))
        x[..., self.rows, self.columns] = kappa
        x[..., self.columns, self.rows] = -kappa
        return x

    def gradient(self, w: Array) -> Array:
        """The derivative by κ of a function that changes by 2 Σ W_pq X_pq."""
        return 2 * (w[..., self.rows, self.columns] - w[..., self.columns, self.rows])

    def rotate(self, orbitals: Array, kappa: Array) -> Array:
        return orbitals @ expm(self.matrix(kappa))
