"""Products of two geminals, with their occupations, energies and wavefunctions.

A geminal on p and q is "0pq" (perfectly paired), "2pq" (doubly excited), "1pq" (open-shell singlet)
or "Tpq" (triplet). The first two kinds are *closed*. A name such as "1ad 0bc" has the open one first.
"""

from functools import cache

import numpy as np

from ase_reks.engine.common import Array, NotConverged
from ase_reks.engine.ensembles.ensemble import STEP, dot
from ase_reks.engine.ensembles.four_orbitals.determinants import ORBITALS, Determinants
from ase_reks.engine.ensembles.pairing import OPEN_SINGLET, OPEN_TRIPLET, Pair, optimal_pair
from ase_reks.engine.ensembles.strings import strings

AVERAGED = ("0ad 0bc", "1ad 0bc", "1bc 0ad")
SINGLETS = (
    *AVERAGED,
    *("1ac 0bd", "1bd 0ac", "2ad 0bc", "0ad 2bc", "1ad 1bc", "1ac 1bd"),
    *("2ad 2bc", "0ac 0bd", "2ac 0bd", "0ac 2bd", "2ac 2bd", "1ad 2bc", "1bc 2ad", "1ac 2bd", "1bd 2ac"),
)
TRIPLETS = (
    *(
        f"T{pq} {kind}{rs}"
        for pq, rs in (("ad", "bc"), ("bc", "ad"), ("ac", "bd"), ("bd", "ac"))
        for kind in "02"
    ),
    *("Tad 1bc", "Tac 1bd", "Tbc 1ad"),
)
_OPEN = {"1": OPEN_SINGLET, "T": OPEN_TRIPLET}


def closed_geminals(name: str) -> int:
    return name.count("0") + name.count("2")


def parent(name: str) -> str:
    """The configuration whose minimum gives the occupations."""
    return name.replace("2", "0")


@cache
def _table(determinants: Determinants, name: str) -> Array:
    """The energy is bilinear in the geminals' `Pair.shares`, or a lone 1 for an open one: (3 or 1, 3, L)."""
    (kind, p, q), (_, r, s) = map(list, name.split())
    energy, exchange = determinants.energy, determinants.exchange
    if kind in _OPEN:
        sign = 1 if kind == "1" else -1
        beside = [energy(t + p, t + q) + sign * exchange(p, q, t, t) for t in (r, s)]
        return np.array([[*beside, exchange(r, s, p, q)]])
    rows = [[energy(t + r, t + r), energy(t + s, t + s), exchange(r, s, t, t)] for t in (p, q)]
    return np.array([*rows, [exchange(p, q, r, r), exchange(p, q, s, s), 0 * energy(p + q, p + q)]])


@cache
def _product(first: str, second: str) -> Array:
    """From the matrices m of two geminals to a vector over the 36 determinants, (2, 2, 2, 2, 36)."""
    every, signed = strings(4, 2), np.zeros((4, 4, 6))
    for index, (p, q) in enumerate(every):
        signed[p, q, index], signed[q, p, index] = 1, -1
    half = signed[np.ix_(*([ORBITALS.index(p) for p in pair] for pair in (first, second)))]
    return np.einsum("prK,qsL->pqrsKL", half, half).reshape(2, 2, 2, 2, -1)


class Configurations:
    """At given energies (..., L) of the leading microstates."""

    def __init__(self, determinants: Determinants, energies: Array, delta: float) -> None:
        self._determinants, self._energies, self._delta = determinants, energies, delta
        self._solved: dict[str, tuple[Pair | None, Pair]] = {}

    def _table(self, name: str) -> Array:
        return _table(self._determinants, parent(name))[:, :, : self._energies.shape[-1]]

    def _best(self, costs: Array) -> Pair:
        return optimal_pair(costs[..., 1] - costs[..., 0], costs[..., 2], self._delta)

    def _solve(self, name: str) -> tuple[Pair | None, Pair]:
        """Two closed pairs are solved in turn, until they settle."""
        costs = np.tensordot(self._energies - self._energies.real.flat[0], self._table(name), (-1, -1))
        if closed_geminals(name) == 1:
            return None, self._best(costs[..., 0, :])
        shares = np.array([1.0, 0.0, 0.0])
        for _ in range(2000):
            second = self._best(dot(costs.swapaxes(-1, -2), shares[..., None, :]))
            first = self._best(dot(costs, second.shares()[..., None, :]))
            change, shares = first.shares() - shares, first.shares()
            if abs(change.real).max() < 1e-13 and abs(change.imag).max() < 1e-9 * STEP:
                return first, second
        raise NotConverged(
            "the occupations of the two active pairs do not settle: displace the geometry slightly"
        )

    def pairs(self, name: str) -> tuple[Pair | None, Pair | None]:
        if not closed_geminals(name):
            return None, None
        if parent(name) not in self._solved:
            self._solved[parent(name)] = self._solve(name)
        return self._solved[parent(name)]

    def weights(self, name: str) -> Array:
        """Of the microstates in the energy of a configuration with a closed geminal, (..., L)."""
        first, second = (
            np.ones(1) if pair is None else pair.shares(geminal[0] == "2")
            for geminal, pair in zip(name.split(), self.pairs(name), strict=True)
        )
        return np.tensordot(first[..., :, None] * second[..., None, :], self._table(name))

    def vector(self, name: str) -> Array:
        """Over the determinants, (..., 36)."""
        first, second = (
            _OPEN[geminal[0]] if pair is None else pair.geminal(geminal[0] == "2")
            for geminal, pair in zip(name.split(), self.pairs(name), strict=True)
        )
        both = first[..., :, :, None, None] * second[..., None, None, :, :]
        return np.tensordot(both, _product(*(geminal[1:] for geminal in name.split())), 4)

    def vectors(self, names: tuple[str, ...]) -> Array:
        """X (..., K, 36). Those without a closed geminal are orthonormalised among themselves, in order."""
        rows = [self.vector(name) for name in names]
        places = [i for i, name in enumerate(names) if not closed_geminals(name)]
        for count, i in enumerate(places):
            rest = rows[i] - sum(rows[j] * (rows[j] @ rows[i]) for j in places[:count])
            rows[i] = rest / np.linalg.norm(rest)
        return np.stack(np.broadcast_arrays(*rows), axis=-2)
