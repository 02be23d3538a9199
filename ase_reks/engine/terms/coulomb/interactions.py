"""The two-electron operators that a functional needs, and their share in each microstate."""

from dataclasses import dataclass

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import COULOMB, EXCHANGE
from ase_reks.engine.level.functional import Functional


@dataclass(frozen=True)
class Interaction:
    """1/r, or erf(omega r)/r if omega is not zero, with a factor for its Coulomb and its exchange energy."""

    omega: float
    coulomb: float
    exchange: float

    def energies(self, j: Array, k: Array) -> Array:
        """The share in each E_L, from J_st = tr(D_s J_t) and K_st = tr(D_s K_t)."""
        return (self.coulomb * np.tensordot(COULOMB, j) - self.exchange * np.tensordot(EXCHANGE, k)) / 2

    def couplings(self, c: Array) -> tuple[Array, Array]:
        """A and B in G_s = Σ_t (A_st J_t − B_st K_t), for microstate weights c."""
        return self.coulomb * np.tensordot(c, COULOMB, 1), self.exchange * np.tensordot(c, EXCHANGE, 1)


def interactions(functional: Functional) -> list[Interaction]:
    full = Interaction(0.0, 1.0, functional.exchange)
    return (
        [full, Interaction(functional.omega, 0.0, functional.long_range)] if functional.long_range else [full]
    )
