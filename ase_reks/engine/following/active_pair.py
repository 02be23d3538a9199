"""Choose the two active orbitals, and say when the choice is doubtful."""

import re
from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy.linalg import block_diag

from ase_reks.engine.basis.minimal import VALENCE, in_minimal_basis
from ase_reks.engine.common import Array, BadInput
from ase_reks.engine.solver.hamiltonian import Hamiltonian
from ase_reks.engine.solver.response import Response

_AMBIGUOUS = 0.005  # Eh between a frontier orbital and its neighbour
_CORRELATED = 0.25  # an occupation of b from which a pair cannot be left to the functional
TOO_FEW = "These two active orbitals are too few, or the wrong two"
_RIVALS = 3  # other pairs that are tried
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


@dataclass(frozen=True)
class Frontier:
    """Closed-shell orbitals with their energies: the occupied ones, then the empty ones to choose from."""

    levels: Array
    orbitals: Array
    n_pairs: int

    @classmethod
    def of_ensemble(cls, response: Response) -> "Frontier":
        """Canonical orbitals of the spin-averaged Fock operator. The fuller active one is occupied."""
        ensemble = response.ensemble
        n, order = ensemble.n_occupied - 1, np.arange(ensemble.orbitals.shape[1])
        order[n - 1 : n + 1] = n - 1 + np.argsort(-ensemble.pairing.occupations)
        parts = order[:n], order[n:]
        levels, turns = zip(
            *(np.linalg.eigh(response.operators[0][np.ix_(p, p)] / 2) for p in parts), strict=True
        )
        return cls(np.concatenate(levels), ensemble.orbitals[:, order] @ block_diag(*turns), n)

    def valence(self, mol: gto.Mole) -> "Frontier":
        """With the empty valence orbitals only. In a diffuse basis the LUMO is often not one of them."""
        n = self.n_pairs
        _, shares, rotation = np.linalg.svd(in_minimal_basis(mol, self.orbitals[:, n:]))
        rotation = rotation[: int((shares**2 > VALENCE).sum()) or len(rotation)]
        levels, vectors = np.linalg.eigh((rotation * self.levels[n:]) @ rotation.T)
        orbitals = np.hstack([self.orbitals[:, :n], self.orbitals[:, n:] @ rotation.T @ vectors])
        return Frontier(np.concatenate([self.levels[:n], levels]), orbitals, n)

    def with_pair(self, a: int, b: int) -> Array:
        """Core, a and b."""
        return self.orbitals[:, [*(i for i in range(self.n_pairs) if i != a), a, b]]

    def with_homo_and_lumo(self) -> Array:
        return self.with_pair(self.n_pairs - 1, self.n_pairs)

    def ambiguity(self) -> str | None:
        n = self.n_pairs
        for name, gap in (
            ("HOMO", np.diff(self.levels[:n])[-1:]),
            ("valence LUMO", np.diff(self.levels[n:])[:1]),
        ):
            if gap.size and gap[0] < _AMBIGUOUS:
                return (
                    f"The active pair is ambiguous: the {name} is only {gap[0]:.4f} Eh from the next orbital"
                )
        return None

    def most_polarisable(self, mol: gto.Mole, inside: Array | None = None) -> list[tuple[int, int]]:
        """Bonds with their antibonds, the best first. A pair `inside` the active space is passed over."""
        n = self.n_pairs
        full, empty = np.arange(n)[-_FRONTIER:], np.arange(n, len(self.levels))[:_FRONTIER]
        dipoles = self.orbitals[:, full].T @ mol.intor("int1e_r") @ self.orbitals[:, empty]
        scores = (dipoles**2).sum(axis=0) / (self.levels[empty] - self.levels[full, None] + 0.01)
        if inside is not None:
            scores *= np.outer(inside[full], inside[empty]) < 0.2
        best = zip(*np.unravel_index(np.argsort(-scores, axis=None)[:_RIVALS], scores.shape), strict=True)
        return [(int(full[i]), int(empty[j])) for i, j in best if scores[i, j] > 0.2 * scores.max()]

    def rival(self, hamiltonian: Hamiltonian, active: Array) -> tuple[int, float] | None:
        """Try the most polarisable pairs outside the `active` orbitals as if each were the active one.

        Of the first that is strongly correlated, return the occupied orbital and the other's occupation.
        """
        inside = ((active.T @ hamiltonian.basis.overlap @ self.orbitals) ** 2).sum(axis=0)
        for pair in self.most_polarisable(hamiltonian.mol, inside):
            occupation = hamiltonian.evaluate(hamiltonian.fast, self.with_pair(*pair)).pairing.occupations[1]
            if occupation >= _CORRELATED:
                return pair[0], occupation
        return None

    def too_few(self, hamiltonian: Hamiltonian, active: Array) -> str | None:
        """A doubt, if there is a rival. The orbitals must be those that `active=` counts."""
        if (rival := self.rival(hamiltonian, active)) is None:
            return None
        return (
            f"{TOO_FEW}: the occupied orbital {rival[0]} and an empty one are strongly correlated "
            f"(occupation {rival[1]:.2f}), and active= can choose them"
        )


def outgrown(hamiltonian: Hamiltonian, response: Response) -> str | None:
    """A doubt, if the pair has a rival among the ensemble's own orbitals. It needs no closed-shell SCF."""
    frontier = Frontier.of_ensemble(response).valence(hamiltonian.mol)
    if (rival := frontier.rival(hamiltonian, response.ensemble.occupied[:, -2:])) is None:
        return None
    return (
        f"{TOO_FEW}: another pair is strongly correlated (occupation {rival[1]:.2f}), "
        "as when a bond outside them breaks"
    )
