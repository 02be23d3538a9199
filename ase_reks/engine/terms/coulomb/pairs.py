"""The pairs of basis functions that overlap. Only these have integrals, and their number grows linearly."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy.spatial.distance import cdist

from ase_reks.engine.common import Array
from ase_reks.engine.machine.compiled import compiled

GROUP = 12  # basis functions whose pairs are worked on by one thread
ROW = 256  # pairs whose integrals are computed at once


@dataclass(frozen=True)
class Row:
    """One shell, with some of the shells up to itself that it overlaps."""

    shell: int
    functions: slice
    runs: list[tuple[int, int]]  # of consecutive partner shells
    partners: Array  # their functions
    start: int  # the place of its first pair; the partners vary fastest


def _overlapping(mol: gto.Mole, cutoff: float) -> Array:
    """By a bound on the product of two shells' most diffuse primitives."""
    decays = np.array([mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    centres, momenta = mol.atom_coords()[mol._bas[:, gto.ATOM_OF]], mol._bas[:, gto.ANG_OF]
    x = cdist(centres, centres) / np.sqrt(np.add.outer(1 / decays, 1 / decays))
    return np.exp(-x * x) * (1 + x) ** np.add.outer(momenta, momenta) >= cutoff


class Pairs:
    """A symmetric matrix is *packed* as its elements (first[i], second[i])."""

    def __init__(self, mol: gto.Mole, cutoff: float) -> None:
        self.n, offsets = mol.nao, mol.ao_loc
        shell_of = np.repeat(np.arange(mol.nbas), np.diff(offsets))
        self.groups: list[list[Row]] = [[]]
        first, second, self.size = [], [], 0
        for shell, kept in enumerate(np.tril(_overlapping(mol, cutoff))):
            own = slice(*offsets[shell : shell + 2])
            if self.groups[-1] and own.start - self.groups[-1][0].functions.start >= GROUP:
                self.groups.append([])
            ends = np.cumsum(kept * np.diff(offsets)) * (own.stop - own.start)
            parts = (ends - 1) * -(-ends[-1] // ROW) // ends[-1]
            for part in np.unique(parts[kept]):
                chosen = kept & (parts == part)
                edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
                runs, partners = (
                    list(zip(edges[::2], edges[1::2], strict=True)),
                    np.flatnonzero(chosen[shell_of]),
                )
                self.groups[-1].append(Row(shell, own, runs, partners, self.size))
                first.append(np.repeat(np.arange(own.start, own.stop), len(partners)))
                second.append(np.tile(partners, own.stop - own.start))
                self.size += len(first[-1])
        self.first, self.second = np.concatenate(first), np.concatenate(second)
        self.counts = np.where(shell_of[self.first] == shell_of[self.second], 1.0, 2.0)  # in the full matrix
        self._places = self.unpack(np.arange(1, self.size + 1)) - 1

    def pack(self, matrices: Array) -> Array:
        """So that a dot product with packed integrals is a trace."""
        return matrices[..., self.first, self.second] * self.counts

    def unpack(self, packed: Array) -> Array:
        matrices = np.zeros((*packed.shape[:-1], self.n, self.n), packed.dtype)
        matrices[..., self.first, self.second] = matrices[..., self.second, self.first] = packed
        return matrices

    def times(self, packed: Array, orbitals: Array) -> Array:
        """B_P C as [μ, i, P], for packed matrices [pair, P]."""
        return _times(packed, self._places, np.ascontiguousarray(orbitals, packed.dtype))


@compiled
def _times(packed: Array, places: Array, orbitals: Array) -> Array:
    (n, o), width = orbitals.shape, packed.shape[1]
    out = np.empty((n, o, width), packed.dtype)
    left, right = np.empty((n, o), packed.dtype), np.empty((n, width), packed.dtype)
    for mu in range(n):
        count = 0
        for nu in range(n):
            place = places[mu, nu]
            if place >= 0:
                for i in range(o):
                    left[count, i] = orbitals[nu, i]
                for p in range(width):
                    right[count, p] = packed[place, p]
                count += 1
        np.dot(left[:count].T, right[:count], out[mu])
    return out
