"""Coulomb and exchange with density fitting, in the occupied orbitals.

With O_P = Cᵀ B_P C, the ensemble's energy is ½ Σ_P <O_P, 𝒦(O_P)>, where
𝒦(O)_ij = δ_ij Σ_k A_ik O_kk − B_ij O_ij, and A and B are the couplings of the orbitals' shells.
"""

from collections.abc import Callable

import numpy as np
from pyscf import lib

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import N_SHELLS, shell_of, shell_slices
from ase_reks.engine.machine.precision import to_single
from ase_reks.engine.machine.threads import parallel_add, parallel_map
from ase_reks.engine.terms.coulomb.interactions import Interaction
from ase_reks.engine.terms.coulomb.three_centre import ThreeCentre

_SLAB_ELEMENTS = 2**18  # of B that are worked on at once, so that they stay in the cache


class FittedIntegrals:
    """In single precision a copy of B is kept unpacked, which makes Hessian products several times faster."""

    def __init__(self, integrals: ThreeCentre, interaction: Interaction, single: bool = False) -> None:
        self.integrals, self.interaction = integrals, interaction
        self.dtype = np.float32 if single else np.float64
        size = max(_SLAB_ELEMENTS // integrals.mol.nao**2, 4)
        self.slabs = [slice(start, start + size) for start in range(0, len(integrals.packed), size)]
        self.copies = parallel_map(lambda s: to_single(integrals.unpacked(s)), self.slabs) if single else None

    def slab(self, index: int) -> Array:
        return self.copies[index] if self.copies else self.integrals.unpacked(self.slabs[index])

    def at(self, occupied: Array, order: int) -> "FittedPoint":
        return FittedPoint(self, occupied)


class FittedPoint:
    def __init__(self, term: FittedIntegrals, occupied: Array) -> None:
        self.term, self.occupied = term, occupied
        n, o = occupied.shape
        self.shell = shell_of(o)
        self.half = np.empty((len(term.integrals.packed), o, n), term.dtype)  # Cᵀ B_P
        self.full = np.empty((len(self.half), o, o), term.dtype)  # O_P
        orbitals = np.ascontiguousarray(occupied.T, term.dtype)

        def transform(index: int) -> None:
            rows = term.slabs[index]
            np.matmul(orbitals, term.slab(index), out=self.half[rows])
            self.full[rows] = (self.half[rows].reshape(-1, n) @ orbitals.T).reshape(-1, o, o)

        parallel_map(transform, range(len(term.slabs)))
        member = np.eye(N_SHELLS)[self.shell]
        self.charges = np.einsum("pii->pi", self.full) @ member  # tr(B_P D_s)
        exchange = member.T @ np.einsum("pij,pij->ij", self.full, self.full) @ member
        self.energies = term.interaction.energies(self.charges.T @ self.charges, exchange)

    def _coupling(self, c: Array) -> Callable[[Array], Array]:
        """𝒦 for the microstate weights c."""
        pairs = np.ix_(self.shell, self.shell)
        coulomb, exchange = (x[pairs].astype(self.term.dtype) for x in self.term.interaction.couplings(c))

        def couple(matrices: Array) -> Array:
            result = matrices * -exchange
            np.einsum("pii->pi", result)[...] += np.einsum("pii->pi", matrices) @ coulomb
            return result

        return couple

    def _back(self, matrices: Array, rows: slice) -> Array:
        """Σ_P B_P C M_P, (n, o)."""
        n, o = self.occupied.shape
        return self.half[rows].reshape(-1, n).T @ matrices.reshape(-1, o)

    def act(self, c: Array) -> Array:
        couple = self._coupling(c)

        def add(total: Array, rows: slice) -> None:
            total += self._back(couple(self.full[rows]), rows)

        return parallel_add(add, self.term.slabs, np.zeros(self.occupied.shape))

    def operators(self, c: Array) -> Array:
        n, o = self.occupied.shape

        def add(total: Array, rows: slice) -> None:
            for matrix, shell in zip(total, shell_slices(o), strict=True):
                half = self.half[rows, shell].reshape(-1, n)
                matrix += half.T @ half

        k = parallel_add(add, self.term.slabs, np.zeros((N_SHELLS, n, n)))
        j = lib.unpack_tril(self.charges.T @ self.term.integrals.packed)
        coulomb, exchange = self.term.interaction.couplings(c)
        return np.tensordot(coulomb, j, 1) - np.tensordot(exchange, k, 1)

    def _mixed(self, change: Array, rows: slice) -> Array:
        """Cᵀ B_P δC, (p, o, o)."""
        n, o = self.occupied.shape
        return (self.half[rows].reshape(-1, n) @ change).reshape(-1, o, o)

    def respond(self, c: Array, t: Array, change: Array) -> Array:
        term, (n, o) = self.term, self.occupied.shape
        couple, direct = self._coupling(c), [self._coupling(w) if w.any() else None for w in t]
        exchange = term.interaction.couplings(c)[1][np.ix_(self.shell, self.shell)].astype(term.dtype)
        change = change.astype(term.dtype)

        def add(totals: Array, index: int) -> None:
            rows, slab = term.slabs[index], term.slab(index).reshape(-1, n)
            full = self.full[rows]
            masked = full * exchange
            for total, delta, couple_t in zip(totals, change, direct, strict=True):
                mixed = self._mixed(delta, rows)
                # 𝒦 takes the diagonal of both halves of δO; the other half's exchange is the last line.
                inner = couple(mixed.swapaxes(1, 2) + mixed) + mixed * exchange
                total += self._back(inner + couple_t(full) if couple_t else inner, rows)
                if term.interaction.exchange:
                    total -= slab.T @ (delta @ masked).reshape(-1, o)

        return parallel_add(add, range(len(term.slabs)), np.zeros(change.shape))

    def gradient(self, c: Array, t: Array, change: Array) -> Array:
        inverse, o = self.term.integrals.inverse, self.occupied.shape[1]
        lower = np.tril_indices(o)
        counts = 2.0 - np.eye(o)[lower]

        def fit(matrices: Array) -> Array:
            """From symmetric matrices like O_P to their fitting coefficients, packed."""
            return inverse.T @ lib.pack_tril(matrices)

        plain, coupled = fit(self.full), fit(self._coupling(c)(self.full))

        metric_gradient = self.term.integrals.metric_gradient()

        def target(k: int) -> tuple[Array, Array]:
            mixed = self._mixed(change[k], slice(None))
            delta = fit(mixed + mixed.swapaxes(1, 2))
            direct = self._coupling(t[k])(lib.unpack_tril(plain)) / 2
            inner = direct + self._coupling(c)(lib.unpack_tril(delta))
            metric = (plain * counts) @ lib.pack_tril(inner).T
            inner += direct
            return lib.pack_tril(inner), metric_gradient(-(metric + metric.T) / 2)

        inners, metrics = zip(*parallel_map(target, range(len(t))), strict=True)

        def three(k: int, rows: slice) -> Array:
            left = self.occupied @ lib.unpack_tril(inners[k][rows] / 2)
            left += change[k] @ lib.unpack_tril(coupled[rows])
            half = (left.reshape(-1, o) @ self.occupied.T).reshape(len(left), len(self.occupied), -1)
            return half + half.swapaxes(1, 2)

        return self.term.integrals.gradient(three, len(t)) + np.array(metrics)
