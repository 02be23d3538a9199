"""The shells' Coulomb and exchange couplings, as maps of matrices over the occupied orbitals.

With O_P = Cᵀ B_P C, the energy is ½ Σ_P <O_P, 𝒦(O_P)>, where
𝒦(O) = Σ_st (A_st tr(P_t O) P_s − B_st P_s O P_t). The matrices are held as [i, j, P].
"""

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.microstates import Microstates
from ase_reks.engine.terms.coulomb.interactions import Interaction


class Couplings:
    def __init__(self, interaction: Interaction, microstates: Microstates, c: Array, dtype: type) -> None:
        self.patterns, self.n_active = microstates.patterns, microstates.n_active
        self.coulomb, exchange = interaction.couplings(microstates, c)
        self._core = float(-exchange[0, 0])
        self._mixed: Array = -np.tensordot(exchange[0, 1:], self.patterns, 1).astype(dtype)
        active = -np.einsum(
            "st,spq,trw->pwqr", exchange[1:, 1:], self.patterns, self.patterns, optimize=False
        )
        self._active = active.reshape(self.n_active**2, -1).astype(dtype)

    def exchange_part(self, matrices: Array) -> Array:
        """−Σ_st B_st P_s O P_t."""
        a, width = self.n_active, matrices.shape[2]
        result = matrices * self._core
        result[:-a, -a:] = self._mixed @ matrices[:-a, -a:]
        result[-a:, :-a] = (self._mixed @ matrices[-a:, :-a].reshape(a, -1)).reshape(a, -1, width)
        result[-a:, -a:] = (self._active @ matrices[-a:, -a:].reshape(a * a, -1)).reshape(a, a, width)
        return result

    def __call__(self, matrices: Array) -> Array:
        """𝒦."""
        a, result = self.n_active, self.exchange_part(matrices)
        core = np.einsum("iip->p", matrices[:-a, :-a])
        potentials = self.coulomb @ np.vstack([core, np.tensordot(self.patterns, matrices[-a:, -a:])])
        np.einsum("iip->ip", result[:-a, :-a])[...] += potentials[0]
        result[-a:, -a:] += np.tensordot(self.patterns, potentials[1:], (0, 0))
        return result
