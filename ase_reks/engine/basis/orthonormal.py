"""An orthonormal basis, without the combinations of basis functions that are nearly linearly dependent."""

import numpy as np
from pyscf import gto

from ase_reks.engine.common import Array

_DEPENDENT = 1e-7  # eigenvalues of the normalised overlap below this are left out


def orthonormalised(vectors: Array) -> Array:
    """The closest orthonormal columns (Löwdin)."""
    left, _, right = np.linalg.svd(vectors, full_matrices=False)
    return left @ right


class Basis:
    def __init__(self, mol: gto.Mole) -> None:
        self.overlap = mol.intor_symmetric("int1e_ovlp")
        self.norms = np.sqrt(np.diag(self.overlap))[:, None]
        values, vectors = np.linalg.eigh(self.overlap / self.norms / self.norms.T)
        kept = values > _DEPENDENT
        self.values, self.vectors = values[kept], vectors[:, kept]
        self.dropped_values, self.dropped = values[~kept], vectors[:, ~kept] / self.norms
        self.orthonormal = self.vectors / np.sqrt(self.values) / self.norms

    def to_lowdin(self, orbitals: Array) -> Array:
        """Coefficients of the symmetrically orthogonalised functions, which follow the atoms."""
        return (self.vectors * np.sqrt(self.values)) @ (self.vectors.T @ (orbitals * self.norms))

    def from_lowdin(self, coefficients: Array) -> Array:
        return self.orthonormal @ (self.vectors.T @ coefficients)

    def completed(self, occupied: Array, n_active: int) -> Array:
        """A full orthonormal set (n, m) that starts as close to `occupied` as it can, the core first."""
        vectors = self.orthonormal.T @ self.overlap @ occupied
        core, active = orthonormalised(vectors[:, :-n_active]), vectors[:, -n_active:]
        vectors = np.hstack([core, orthonormalised(active - core @ (core.T @ active))])
        virtual = np.linalg.qr(vectors, mode="complete")[0][:, vectors.shape[1] :]
        return self.orthonormal @ np.hstack([vectors, virtual])

    def drift(self, residual: Array, orbitals: Array) -> Array:
        """What multiplies dS/dR in a gradient because the dropped combinations change with the geometry.

        `residual` (k, dropped, m) is W̃ between them and the `orbitals`; nothing makes it vanish.
        """
        mixing = residual @ (self.vectors.T @ (orbitals * self.norms)).T
        mixing /= self.values - self.dropped_values[:, None]
        half = self.dropped @ mixing @ (self.vectors / self.norms).T
        return half + half.swapaxes(1, 2)
