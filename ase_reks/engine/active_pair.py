"""Choose the two active orbitals, and say when the choice is doubtful."""

import re
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ase_reks.engine.common import Array, BadInput
from ase_reks.engine.hamiltonian import Hamiltonian
from ase_reks.engine.quadrature import period

VALENCE = 0.6  # an orbital with a smaller share in the atoms' minimal basis is a Rydberg orbital
_AMBIGUOUS = 0.005  # Eh between a frontier orbital and its neighbour
_CORRELATED = 0.25  # an occupation of b from which a pair cannot be left to the functional
_FRONTIER = 5  # occupied and empty orbitals among which other correlated pairs are looked for


def frontier_offset(label: str) -> int:
    """HOMO is 0, HOMO-1 is −1, LUMO is 1, and so on."""
    match = re.fullmatch(r"HOMO(-\d+)?|LUMO(\+\d+)?", label)
    if match is None:
        raise BadInput(
            f"cannot read the active orbital {label!r}: write 'HOMO', 'HOMO-1', 'LUMO+2' or an index"
        )
    return int(match[1] or 0) if label.startswith("HOMO") else 1 + int(match[2] or 0)


def chosen_indices(active: list[int | str], n_pairs: int, n_orbitals: int) -> list[int]:
    indices = sorted(n_pairs - 1 + frontier_offset(x) if isinstance(x, str) else x for x in active)
    if not 0 <= indices[0] < n_pairs <= indices[1] < n_orbitals:
        raise BadInput(
            f"active={active} must name one occupied orbital (0 to {n_pairs - 1}) "
            f"and one empty orbital ({n_pairs} to {n_orbitals - 1})"
        )
    return indices


def _in_minimal_basis(mol: gto.Mole, orbitals: Array) -> Array:
    """The orbitals' components in an orthonormal basis of the free atoms' occupied shells."""
    names = {
        symbol: "minao" if gto.charge(symbol) <= 10 else _minimal(symbol) for symbol in set(mol.elements)
    }
    names.update({symbol: "sto-6g" for symbol in ("Li", "Be") if symbol in names})  # with their empty 2p
    atoms = list(zip(mol.elements, mol.atom_coords().tolist(), strict=True))
    minimal = gto.M(
        atom=atoms, unit="Bohr", basis=names, spin=None, cart=mol.cart, verbose=0, parse_arg=False
    )
    values, vectors = np.linalg.eigh(minimal.intor("int1e_ovlp"))
    kept = values > 1e-8
    return (
        (vectors[:, kept] / np.sqrt(values[kept])).T @ gto.intor_cross("int1e_ovlp", minimal, mol) @ orbitals
    )


def _minimal(symbol: str) -> list:
    """The atom's natural orbitals, up to the end of its row of the periodic table."""
    row = period(gto.charge(symbol))
    counts = [row, row - 1, max(row - 3, 0), max(row - 5, 0)]
    shells = gto.basis.load("ano", symbol)
    return [[s[0], *(p[: 1 + counts[s[0]]] for p in s[1:])] for s in shells if s[0] < 4 and counts[s[0]]]


def valence_share(mol: gto.Mole, orbitals: Array) -> float:
    """The least share that any combination of the orbitals has in the minimal basis."""
    return float(np.linalg.svd(_in_minimal_basis(mol, orbitals), compute_uv=False)[-1] ** 2)


@dataclass(frozen=True)
class Frontier:
    """Closed-shell orbitals with their energies: the occupied ones, then the empty ones to choose from."""

    levels: Array
    orbitals: Array
    n_pairs: int

    def valence(self, mol: gto.Mole) -> "Frontier":
        """With the empty valence orbitals only. In a diffuse basis the LUMO is often not one of them."""
        n = self.n_pairs
        _, shares, rotation = np.linalg.svd(_in_minimal_basis(mol, self.orbitals[:, n:]))
        rotation = rotation[: int((shares**2 > VALENCE).sum()) or len(rotation)]
        levels, vectors = np.linalg.eigh((rotation * self.levels[n:]) @ rotation.T)
        orbitals = np.hstack([self.orbitals[:, :n], self.orbitals[:, n:] @ rotation.T @ vectors])
        return Frontier(np.concatenate([self.levels[:n], levels]), orbitals, n)

    def with_pair(self, a: int, b: int) -> Array:
        """Core, a and b."""
        return self.orbitals[:, [*(i for i in range(self.n_pairs) if i != a), a, b]]

    def ambiguities(self) -> list[str]:
        n = self.n_pairs
        gaps = {"HOMO": np.diff(self.levels[:n])[-1:], "valence LUMO": np.diff(self.levels[n:])[:1]}
        return [
            f"The active pair is ambiguous: the {name} is only {gap[0]:.4f} Eh from the next orbital"
            for name, gap in gaps.items()
            if gap.size and gap[0] < _AMBIGUOUS
        ]

    def most_polarisable(self, mol: gto.Mole, inside: Array | None = None) -> tuple[int, int] | None:
        """A bond and its antibond. A pair that lies `inside` the active space is passed over."""
        n = self.n_pairs
        full, empty = np.arange(n)[-_FRONTIER:], np.arange(n, len(self.levels))[:_FRONTIER]
        dipoles = self.orbitals[:, full].T @ mol.intor("int1e_r") @ self.orbitals[:, empty]
        scores = (dipoles**2).sum(axis=0) / (self.levels[empty] - self.levels[full, None] + 0.01)
        if inside is not None:
            scores *= np.outer(inside[full], inside[empty]) < 0.2
        i, j = np.unravel_index(scores.argmax(), scores.shape)
        return (int(full[i]), int(empty[j])) if scores[i, j] > 0 else None

    def other_correlated_pairs(self, hamiltonian: Hamiltonian, active: Array) -> list[str]:
        """Try the most polarisable pair outside the `active` orbitals as if it were the active one."""
        inside = ((active.T @ hamiltonian.basis.overlap @ self.orbitals) ** 2).sum(axis=0)
        pair = self.most_polarisable(hamiltonian.mol, inside)
        if pair is None:
            return []
        occupation = hamiltonian.evaluate(hamiltonian.fast, self.with_pair(*pair)).pairing.occupations[1]
        if occupation < _CORRELATED:
            return []
        return [
            f"These two active orbitals are too few, or the wrong two: the occupied orbital {pair[0]} and an "
            f"empty one are strongly correlated (occupation {occupation:.2f}), and active= can choose them"
        ]
