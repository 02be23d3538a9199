"""Nuclear gradients with density fitting: Σ Γ_Pμν ∇(P|μν) + Σ γ_PQ ∇(P|Q).

With the coefficients d = L⁻ᵀ O, their change δd, and the couplings 𝒦 of the ensemble and 𝒯 of a target,

    Γ_P = C (𝒯d + 𝒦δd)_P Cᵀ + δC (𝒦d)_P Cᵀ + C (𝒦d)_P δCᵀ,      γ_PQ = −<d_P, (𝒯d/2 + 𝒦δd)_Q>.
"""

from collections.abc import Sequence

import numpy as np

from ase_reks.engine.basis.atoms import by_atom
from ase_reks.engine.common import Array
from ase_reks.engine.machine.compiled import compiled
from ase_reks.engine.machine.threads import parallel_add, parallel_map
from ase_reks.engine.terms.coulomb.couplings import Couplings
from ase_reks.engine.terms.coulomb.pairs import Row
from ase_reks.engine.terms.coulomb.three_centre import ThreeCentre


def in_orbitals(orbitals: Array, half: Array) -> Array:
    """Cᵀ half as [i, j, P], for half [μ, j, P]."""
    return (orbitals.T @ half.reshape(len(half), -1)).reshape(orbitals.shape[1], *half.shape[1:])


class _Symmetric:
    """Packs symmetric matrices [i, j, P] to [i ≥ j, P]."""

    def __init__(self, size: int) -> None:
        self.i, self.j = np.tril_indices(size)
        self.counts = np.where(self.i == self.j, 1.0, 2.0)[:, None]
        self.places = np.empty((size, size), int)
        self.places[self.i, self.j] = self.places[self.j, self.i] = np.arange(len(self.i))

    def pack(self, matrices: Array) -> Array:
        return matrices[self.i, self.j]

    def unpack(self, packed: Array) -> Array:
        return packed.take(self.places, axis=0)


def _coefficients(integrals: ThreeCentre, occupied: Array, change: Array, symmetric: _Symmetric) -> Array:
    """d and each δd, packed: [1 + k, i ≥ j, P]."""
    result = np.empty((1 + len(change), len(symmetric.i), integrals.aux.nao))

    def transform(index: int) -> None:
        half = integrals.pairs.times(integrals.slabs[index], occupied)
        for packed, left in zip(result, [occupied / 2, *change], strict=True):
            mixed = in_orbitals(left, half)
            packed[:, integrals.ranges[index]] = symmetric.pack(mixed) + symmetric.pack(mixed.swapaxes(0, 1))

    def fit(rows: Array) -> None:
        for part in integrals.ranges:  # in place, since L⁻¹ is triangular
            rows[:, part] = rows[:, part.start :] @ integrals.inverse[part.start :, part]

    parallel_map(transform, range(len(integrals.slabs)))
    rows = result.reshape(-1, result.shape[2])
    parallel_map(fit, np.array_split(rows, 2 * (len(rows) // 2048 + 1)))
    return result


def fitted_gradient(
    integrals: ThreeCentre, occupied: Array, own: Couplings, targets: Sequence[Couplings], change: Array
) -> Array:
    """(k, n_atoms, 3)."""
    symmetric, n_aux, k = _Symmetric(occupied.shape[1]), integrals.aux.nao, len(targets)
    fitted = _coefficients(integrals, occupied, change, symmetric)
    nabla = integrals.two_centre("int2c2e_ip1").swapaxes(1, 2)  # (P|∇Q), which is antisymmetric

    def couple(total: Array, part: slice) -> None:
        """Turns each δd into 𝒯d + 𝒦δd, and adds the metric's gradient by auxiliary function."""
        plain = symmetric.unpack(fitted[0][:, part])
        for by_function, target, packed in zip(total, targets, fitted[1:, :, part], strict=True):
            direct = symmetric.pack(target(plain)) / 2
            inner = direct + symmetric.pack(own(symmetric.unpack(packed)))
            each = nabla[:, part] * ((inner * symmetric.counts).T @ fitted[0])
            by_function += each.sum(axis=1)
            by_function[:, part] -= each.sum(axis=2)
            packed[:] = inner + direct

    def couple_own(part: slice) -> None:
        fitted[0][:, part] = symmetric.pack(own(symmetric.unpack(fitted[0][:, part])))

    by_auxiliary = parallel_add(couple, integrals.ranges, np.zeros((k, 3, n_aux)))
    nabla = np.empty(0)
    parallel_map(couple_own, integrals.ranges)
    total = _three_centre_gradient(integrals, occupied, change, fitted, symmetric)
    by_auxiliary += total[:, :, -n_aux:]
    return by_atom(integrals.mol, total[:, :, :-n_aux]) + by_atom(integrals.aux, by_auxiliary)


def _three_centre_gradient(
    integrals: ThreeCentre, occupied: Array, change: Array, coupled: Array, symmetric: _Symmetric
) -> Array:
    """By basis function and then by auxiliary function, (k, 3, n + n_aux)."""
    (k, n, o), n_aux, pairs = change.shape, integrals.aux.nao, integrals.pairs
    by_partner, by_auxiliary = integrals.integrals("int3c2e_ip1"), integrals.integrals("int3c2e_ip2")

    def times(left: Array, packed: Array) -> Array:
        """Σ_i left[μ, i] M[i, j, P] as [j, μ, P]."""
        return _times_packed(np.ascontiguousarray(left), packed, symmetric.places)

    def add(total: Array, group: list[Row]) -> None:
        mine = slice(group[0].functions.start, group[-1].functions.stop)
        size = mine.stop - mine.start
        shared = times(np.concatenate([occupied[mine], *change[:, mine]]), coupled[0]).reshape(
            o, -1, size, n_aux
        )
        lefts = [times(occupied[mine], coupled[1 + i]) for i in range(k)]
        for i, left in enumerate(lefts):
            left += shared[:, 1 + i]
        for row in group:
            here = slice(row.functions.start - mine.start, row.functions.stop - mine.start)
            first, second = by_partner(row), by_auxiliary(row)
            counts = pairs.counts[row.start : row.start + len(row.partners), None]
            for i, left in enumerate(lefts):
                gamma = left[:, here].reshape(o, -1).T @ (counts * occupied[row.partners]).T
                gamma += shared[:, 0, here].reshape(o, -1).T @ (counts * change[i, row.partners]).T
                _contract(first, second, gamma, row.functions.start, row.partners, total[i])

    return parallel_add(add, pairs.groups, np.zeros((k, 3, n + n_aux)))


@compiled
def _times_packed(left: Array, packed: Array, places: Array) -> Array:
    o, width = len(places), packed.shape[1]
    out, column = np.empty((o, len(left), width)), np.empty((o, width))
    for j in range(o):
        for i in range(o):
            place = places[j, i]
            for p in range(width):
                column[i, p] = packed[place, p]
        np.dot(left, column, out[j])
    return out


@compiled
def _contract(first: Array, second: Array, gamma: Array, start: int, partners: Array, total: Array) -> None:
    """`first` is (∇ν μ|P) and `second` (ν μ|∇P), as [x, P, μ, ν]; Γ is [(μ, P), ν].

    The derivative by μ's position follows from translational invariance.
    """
    _, n_aux, size, count = first.shape
    n = total.shape[1] - n_aux
    for x in range(3):
        by_partner, on_shell = np.zeros(count), 0.0
        for p in range(n_aux):
            by_auxiliary = 0.0
            for mu in range(size):
                for nu in range(count):
                    by_partner[nu] += first[x, p, mu, nu] * gamma[mu * n_aux + p, nu]
                    by_auxiliary += second[x, p, mu, nu] * gamma[mu * n_aux + p, nu]
            total[x, n + p] -= by_auxiliary
            on_shell += by_auxiliary
        for nu in range(count):
            total[x, partners[nu]] -= by_partner[nu]
        total[x, start] += on_shell + by_partner.sum()
