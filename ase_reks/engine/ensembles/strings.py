"""Wavefunctions of the active electrons, as matrices over the strings of α and of β electrons."""

from functools import cache
from itertools import combinations

import numpy as np

from ase_reks.engine.common import Array


@cache
def strings(n_active: int, n_filled: int) -> list[tuple[int, ...]]:
    return list(combinations(range(n_active), n_filled))


@cache
def excitations(n_active: int, n_filled: int) -> Array:
    """<K| p† q |L> for one spin, as [p, q, K, L]."""
    every = strings(n_active, n_filled)
    table = np.zeros((n_active, n_active, len(every), len(every)))
    for column, string in enumerate(every):
        for place, q in enumerate(string):
            rest = string[:place] + string[place + 1 :]
            for p in set(range(n_active)) - set(rest):
                new = tuple(sorted((*rest, p)))
                table[p, q, every.index(new), column] = (-1) ** (place + new.index(p))
    return table


def transition_density(bra: Array, ket: Array, n_active: int, n_filled: int) -> Array:
    """γ_pq = <bra| Σ_σ p† q |ket>."""
    return np.tensordot(excitations(n_active, n_filled), bra @ ket.T + bra.T @ ket)


def overlaps(bras: Array, kets: Array, orbitals: Array, n_active: int, n_filled: int) -> Array:
    """<I|J'>, from the overlaps (o, o) of the two sets of occupied orbitals, the core included."""
    n_core = len(orbitals) - n_active
    filled = [[*range(n_core), *(n_core + p for p in string)] for string in strings(n_active, n_filled)]
    t = np.array([[np.linalg.det(orbitals[np.ix_(left, right)]) for right in filled] for left in filled])
    return np.tensordot(bras, t @ kets @ t.T, ([1, 2], [1, 2]))
