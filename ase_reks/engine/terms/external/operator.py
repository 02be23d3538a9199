"""What all one-electron terms share: E_L = constant + Σ_s N[L, s] tr(h D_s)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ase_reks.engine.common import Array
from ase_reks.engine.microstates import Microstates
from ase_reks.engine.terms.matrices import Induction, MatrixPoint


class OneElectronTerm(ABC):
    h: Array
    constant: float  # the nuclei's part

    @abstractmethod
    def gradient(self, densities: Array, nuclear: Array) -> Array:
        """Of tr(D h) + nuclear × constant, (k, centres, 3), for fixed D (k, n, n) and numbers (k,)."""

    def at(self, occupied: Array, microstates: Microstates, order: int) -> MatrixPoint:
        source, mixing = _Source(self, occupied, microstates), microstates.electrons[:, :, None]
        return MatrixPoint(source, occupied, microstates, self.h[None], mixing, 1, self.constant)


@dataclass(frozen=True)
class _Source:
    term: OneElectronTerm
    occupied: Array
    microstates: Microstates

    def induction(self, c: Array) -> Induction:
        return lambda change, densities: 0.0

    def gradient(self, c: Array, t: Array, change: Array) -> Array:
        densities = self.microstates.density(self.occupied, c, t, change)
        return self.term.gradient(densities, t[:, : self.microstates.count].sum(axis=1))

    def rough(self) -> "_Source":
        return self
