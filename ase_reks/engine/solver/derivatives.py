"""Nuclear derivatives of any target, through its Z-vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_reks.engine.common import Array, NotConverged
from ase_reks.engine.ensembles.pairing import N_MICROSTATES
from ase_reks.engine.solver.hamiltonian import Hamiltonian
from ase_reks.engine.solver.hessian import Hessian
from ase_reks.engine.solver.response import Response
from ase_reks.engine.solver.scf import FORCING, SLOW, Minimum
from ase_reks.engine.terms.one_electron import by_atom

_LOOSER = 100  # the Z-vector's tolerance over the SCF's: its error is not amplified by finite differences


@dataclass(frozen=True)
class Relaxed:
    """Lagrangians Σ t̃_L E_L + Σ_s tr(G_s δD_s) that are stationary in the orbitals, one for each target."""

    t: Array  # t̃, (k, L)
    change: Array  # δC, (k, n, o)
    w: Array  # C W̃ Cᵀ, (k, n, n)
    drift: Array  # see `Basis.drift`, (k, n, n)


class Workspace:
    """The large arrays of one converged geometry, from which its derivatives are computed."""

    def __init__(self, hamiltonian: Hamiltonian, minimum: Minimum) -> None:
        self.hamiltonian, self.ensemble, self.hessian = hamiltonian, minimum.ensemble, minimum.hessian
        self.products = 0  # with the exact Hessian

    @cached_property
    def response(self) -> Response:
        if self.ensemble.order < 2:
            self.ensemble = self.ensemble.stripped()
            self.ensemble = self.hamiltonian.evaluate(self.hamiltonian.exact, self.ensemble.orbitals, order=2)
        return Response(self.hamiltonian, self.ensemble)

    def relax(self, targets: Array) -> Relaxed:
        """Solve W̃ = W̃ᵀ: the approximate Hessian gives corrections, and the exact one their residuals."""
        rotations, tolerance = self.hamiltonian.rotations, _LOOSER * self.hamiltonian.model.conv_tol
        b, m = self.ensemble.n_occupied - 1, rotations.n_orbitals
        t, a = targets[:, :N_MICROSTATES], b - 1
        x, twist = np.zeros((2, len(targets), m, m))
        x[:, a, b] = x[:, b, a] = targets[:, -2] / 4
        twist[:, a, b], twist[:, b, a] = targets[:, -1] / 4, -targets[:, -1] / 4

        def correction(w: Array, chosen: Array) -> tuple[Array, Array]:
            residuals = rotations.gradient(w[:, :m] + twist[chosen])
            sizes = np.linalg.norm(residuals, axis=1)
            kappa = self.hessian.solve(residuals, np.maximum(FORCING * sizes, tolerance / 3))
            return rotations.matrix(kappa), sizes

        # With the ensemble's own weights W is symmetric already; rounding must not say otherwise.
        t_total, w = self.hessian.response.apply(t - np.outer(t.sum(axis=1), self.ensemble.weights), x)
        left = np.arange(len(targets))
        dx, sizes = correction(w, left)
        for _ in range(self.hamiltonian.model.max_cycles):
            x[left] += dx[left]
            self.products += 1
            t_total[left], w[left] = self.response.apply(t[left], x[left])
            previous = sizes[left] + 1e-300
            dx[left], sizes[left] = correction(w[left], left)
            rates = np.clip(sizes[left] / previous, 3 * FORCING, 1)
            unsolved = sizes[left] * rates > tolerance  # what the next correction will leave
            left = left[unsolved]
            if not len(left):
                dt, dw = self.hessian.response.apply(0 * t, dx)
                return self._in_basis_functions(t_total + dt, x + dx, w + dw)
            if (rates[unsolved] > SLOW).any() and self.hessian.response is not self.response:
                self.hessian = Hessian(self.response, approximate=False, hold=False)
                dx[left] = correction(w[left], left)[0]
        raise NotConverged(
            f"the orbital response did not converge (residual {sizes.max():.1e}): the solution is about to "
            "vanish or is degenerate; displace the geometry slightly"
        )

    def _in_basis_functions(self, t: Array, x: Array, w: Array) -> Relaxed:
        c, m = self.ensemble.orbitals, x.shape[1]
        symmetric = (w[:, :m] + w[:, :m].swapaxes(1, 2)) / 2
        drift = self.hamiltonian.basis.drift(w[:, m:], c)
        return Relaxed(t, c @ x[:, :, : self.ensemble.n_occupied], c @ symmetric @ c.T, drift)

    def gradients(self, relaxed: Relaxed) -> Array:
        """(k, n_atoms, 3)."""
        mol, ensemble = self.hamiltonian.mol, self.response.ensemble
        overlap = np.einsum("xmn,kmn->kxm", mol.intor("int1e_ipovlp"), relaxed.w - relaxed.drift)
        terms = (point.gradient(ensemble.weights, relaxed.t, relaxed.change) for point in ensemble.points)
        return sum(terms, 2 * by_atom(mol, overlap))

    def mean_fock(self, relaxed: Relaxed) -> Array:
        """The spin-averaged Fock matrix of the first relaxed target, half of its G_core."""
        occupied, c, step = self.ensemble.occupied, self.ensemble.weights, 1e-4

        def core_operator(orbitals: Array, weights: Array) -> Array:
            return np.sum(
                [term.at(orbitals, 1).operators(weights)[0] for term in self.hamiltonian.exact], axis=0
            )

        # The two evaluations average to Σ t̃_L G_L, and their difference is δG.
        t, change = relaxed.t[0], step * relaxed.change[0]
        ahead, behind = (core_operator(occupied + s * change, t / 2 + s * c / (2 * step)) for s in (1, -1))
        return (ahead + behind) / 2
