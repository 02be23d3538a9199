"""A converged solution, and the states that the interaction of its configurations gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyscf import gto

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import N_MICROSTATES, OSS, TRIPLET, Pairing, optimal_pairing
from ase_reks.engine.level.model import Model

# How √n_a W_ab and √n_b W_ab enter H over PPS, OSS and DES.
_INTERACTION = np.array([[[0, 1, 0], [1, 0, 1], [0, 1, 0]], [[0, -1, 0], [-1, 0, 1], [0, 1, 0]]], dtype=float)

# A target is what a nuclear derivative is taken of: the vector of its derivatives by the E_L, by W_ab, and by
# the angle that mixes a into b.
TARGET_SIZE = N_MICROSTATES + 2


@dataclass(frozen=True, eq=False)
class Solution:
    """It is small, and holds all that defines the states. Either of a and b may be the more occupied."""

    model: Model
    mol: gto.Mole
    occupied: Array  # (n, o): core, a, b
    microstate_energies: Array
    w_ab: float
    hold: bool  # see `Hessian`
    signs: Array  # of the states

    @cached_property
    def pairing(self) -> Pairing:
        return optimal_pairing(self.microstate_energies, self.model.delta)

    @property
    def active_order(self) -> Array:
        """The two active orbitals by falling occupation."""
        return np.argsort(-self.pairing.occupations, kind="stable")

    @property
    def _weights(self) -> Array:
        return np.array([self.pairing.pps, OSS, self.pairing.des])[: self.model.n_states]

    @property
    def _interaction(self) -> Array:
        n = self.model.n_states
        return self.model.interacting * _INTERACTION[:, :n, :n]

    @cached_property
    def _eigenstates(self) -> tuple[Array, Array]:
        origin = self.microstate_energies[0]
        h = np.diag(self._weights @ (self.microstate_energies - origin))
        h += self.w_ab * np.tensordot(np.sqrt(self.pairing.occupations), self._interaction, 1)
        values, vectors = np.linalg.eigh(h)
        largest = vectors[abs(vectors).argmax(axis=0), np.arange(len(h))]
        return values + origin, vectors * np.sign(largest) * self.signs

    @property
    def energies(self) -> Array:
        return self._eigenstates[0]

    @property
    def vectors(self) -> Array:
        """Coefficients of the configurations, a column for each state."""
        return self._eigenstates[1]

    @property
    def ensemble_weights(self) -> Array:
        return self.pairing.ensemble_weights(self.model.pps_weight)

    @property
    def ensemble_energy(self) -> float:
        return float(self.ensemble_weights @ self.microstate_energies)

    @property
    def triplet_energy(self) -> float:
        return float(TRIPLET @ self.microstate_energies)

    @cached_property
    def pairs(self) -> Array:
        """m (n_states, 2, 2): each state's active pair is Σ m_pq p q̄."""
        cos, sin = np.sqrt(self.pairing.occupations / 2)
        configurations = np.array([np.diag([cos, -sin]), np.sqrt(0.5) * (1 - np.eye(2)), np.diag([sin, cos])])
        return np.tensordot(self.vectors.T, configurations[: self.model.n_states], 1)

    def transition_density(self, i: int, j: int) -> Array:
        """γ within the active pair, (2, 2)."""
        return 2 * self.pairs[i] @ self.pairs[j].T

    def target(self, q: Array) -> Array:
        """The target tr(Q H), for a matrix Q over the states."""
        q, pairing = self.vectors @ q @ self.vectors.T, self.pairing
        by_root = np.tensordot(self._interaction, q)
        slopes = np.array([pairing.d_pps, 0 * OSS, pairing.d_des])[: len(q)]
        energies = self.microstate_energies - self.microstate_energies[0]
        by_z = np.diag(q) @ slopes @ energies + self.w_ab * by_root @ pairing.d_roots
        t = np.diag(q) @ self._weights + by_z * pairing.dz
        return np.array([*t, by_root @ np.sqrt(pairing.occupations), 0.0])

    def element_target(self, i: int, j: int) -> Array:
        """The energy of state i if j is the same, else the target whose gradient is h_ij."""
        unit = np.eye(self.model.n_states)
        return self.target(np.outer(unit[i], unit[j]))

    def mixing_target(self, i: int, j: int) -> Array:
        """What the change of the occupations and of a and b adds to h_ij / (E_j − E_i) in <i|∇j>."""
        pairing, gamma = self.pairing, self.transition_density(i, j)
        roots, a = np.sqrt(pairing.occupations), self.vectors
        d_angle = (roots[0] * pairing.d_roots[1] - roots[1] * pairing.d_roots[0]) / 2
        pps_des = a[0, i] * a[2, j] - a[2, i] * a[0, j] if len(a) == 3 else 0.0
        return np.array([*(pps_des * d_angle * pairing.dz), 0.0, gamma[0, 1] - gamma[1, 0]])
