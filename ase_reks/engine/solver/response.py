"""How the ensemble responds when its orbitals change by C → C (1 + X)."""

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import N_MICROSTATES, shell_slices
from ase_reks.engine.solver.hamiltonian import Ensemble, Hamiltonian


class Response:
    """Needs an ensemble of order 2. Rows of W̃ beyond the m orbitals belong to the dropped functions."""

    def __init__(self, hamiltonian: Hamiltonian, ensemble: Ensemble) -> None:
        self.ensemble, self.rotations = ensemble, hamiltonian.rotations
        self.shells = shell_slices(ensemble.n_occupied)
        self.bras = np.hstack([ensemble.orbitals, hamiltonian.basis.dropped]).T
        points, pairing = ensemble.points, ensemble.pairing
        self.operators = (
            self.bras @ sum(point.operators(ensemble.weights) for point in points) @ ensemble.orbitals
        )
        self.w = np.hstack([g[:, shell] for g, shell in zip(self.operators, self.shells, strict=True)])
        # The weights respond along one direction only: ∂c_M/∂E_L = −mode_M mode_L.
        size = np.abs(pairing.d_pps).max()
        self.mode = pairing.d_pps * np.sqrt(hamiltonian.model.pps_weight * max(pairing.compliance, 0.0))
        self.w_mode = np.zeros_like(self.w)
        if self.mode.any():  # scaled, so that single precision does not underflow
            unit = self.bras @ sum(point.act(pairing.d_pps / size) for point in points)
            self.w_mode = unit * np.abs(self.mode).max()

    def apply(self, t: Array, x: Array) -> tuple[Array, Array]:
        """t̃ (k, L) and W̃ (k, m, m) of the Lagrangians Σ t_L E_L + dE_SA[X], for t (k, L) and X (k, m, m)."""
        ensemble, m, o = self.ensemble, x.shape[1], self.ensemble.n_occupied
        x = x[:, :, :o]
        change = ensemble.orbitals @ x
        shift = -2 * np.tensordot(x, self.w_mode[:m])
        w = self.w @ x.swapaxes(1, 2)
        w[:, :, :o] += self.bras @ sum(
            point.respond(ensemble.weights, t, change) for point in ensemble.points
        )
        w[:, :, :o] += np.multiply.outer(shift, self.w_mode)
        for g, shell in zip(self.operators, self.shells, strict=True):
            w[:, :, shell] += g @ x[:, :, shell]
        return t + np.outer(shift, self.mode), w

    def hessian_product(self, kappa: Array) -> Array:
        """The Hessian of E_SA(C exp X), with the occupations optimised, times vectors (k, size)."""
        x = self.rotations.matrix(kappa)
        m, o = x.shape[1], self.ensemble.n_occupied
        w = self.apply(np.zeros((len(x), N_MICROSTATES)), x)[1][:, :m]
        # This commutator vanishes at convergence, and makes the Hessian symmetric before.
        w -= self.w[:m] @ x[:, :, :o].swapaxes(1, 2) / 2
        w[:, :, :o] -= x @ self.w[:m] / 2
        return self.rotations.gradient(w)
