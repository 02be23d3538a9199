"""Find the right solution with no earlier one to go by."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ase_reks.engine.basis.minimal import VALENCE, valence_share
from ase_reks.engine.common import Array, NotConverged
from ase_reks.engine.following.active_pair import Frontier, chosen_indices
from ase_reks.engine.following.closed_shell import kohn_sham_orbitals
from ase_reks.engine.solver.hamiltonian import Hamiltonian
from ase_reks.engine.solver.scf import Minimum, converge, minimise

_DRAFT_TOLERANCE = 3e-4
_MIXED = 0.02  # the share of other occupied orbitals in the pair from which it is not pure
_CONTENDER = 0.01  # Eh; the rough grid cannot rank solutions that are closer than this


@dataclass(frozen=True)
class _Candidate:
    orbitals: Array
    active: Array
    energy: float
    hold: bool

    @classmethod
    def of(cls, minimum: Minimum) -> "_Candidate":
        ensemble = minimum.ensemble
        return cls(ensemble.orbitals, ensemble.occupied[:, -2:], ensemble.energy, minimum.hold)


def _delocalised_and_localised(mol: gto.Mole, occupied: Array) -> list[Array]:
    """The pair turned so that the centroids of a and b are closest together, and farthest apart (Boys)."""
    r = occupied[:, -2:].T @ mol.intor("int1e_r") @ occupied[:, -2:]
    apart, between = (r[:, 0, 0] - r[:, 1, 1]) / 2, r[:, 0, 1]
    localising = np.arctan2(2 * apart @ between, apart @ apart - between @ between) / 4
    if apart @ apart + between @ between < 1e-3:  # no angle separates them
        localising = 0.0
    turned = []
    for angle in (localising - np.copysign(np.pi / 4, localising), localising):
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        turned.append(np.hstack([occupied[:, :-2], occupied[:, -2:] @ rotation]))
    return turned


def _draft(hamiltonian: Hamiltonian, guess: Array, hold: bool) -> _Candidate:
    """Converge on the rough grid. If that trades a valence orbital for a Rydberg one, hold the pair."""
    mol, orbitals = hamiltonian.mol, hamiltonian.basis.completed(guess)
    found = _Candidate.of(
        minimise(hamiltonian, hamiltonian.coarse, orbitals, _DRAFT_TOLERANCE, hold=hold, thorough=True)
    )
    if not hold and valence_share(mol, found.active) < VALENCE < valence_share(mol, guess[:, -2:]):
        return _draft(hamiltonian, guess, hold=True)
    return found


def _drafts(hamiltonian: Hamiltonian, guesses: list[Array], hold: bool) -> list[_Candidate]:
    """Those that converge, and at least one."""
    drafts: list[_Candidate] = []
    for guess in guesses:
        try:
            drafts.append(_draft(hamiltonian, guess, hold))
        except NotConverged:
            if guess is guesses[-1] and not drafts:
                raise
    return drafts


def _lowest(hamiltonian: Hamiltonian, drafts: list[_Candidate]) -> _Candidate:
    best, *others = sorted(drafts, key=lambda x: x.energy)
    contenders = [best]
    for other in others:
        overlaps = (abs(x.active.T @ hamiltonian.basis.overlap @ other.active) for x in contenders)
        if other.energy < best.energy + _CONTENDER and all(x.max(axis=1).min() < 0.999 for x in overlaps):
            contenders.append(other)
    # Single-state solutions have nearly the same density, so the rough grid's errors cancel.
    if len(contenders) == 1 or hamiltonian.model.nearly_single_state:
        return best
    refined = (_Candidate.of(converge(hamiltonian, x.orbitals, x.hold)) for x in contenders)
    return min(refined, key=lambda x: x.energy)


def _mixing(hamiltonian: Hamiltonian, guess: Array, found: _Candidate) -> float:
    """The share of the guess's core orbitals in the active pair."""
    return ((guess[:, :-2].T @ hamiltonian.basis.overlap @ found.active) ** 2).sum()


def _broken_symmetry(hamiltonian: Hamiltonian, guess: Array, found: _Candidate) -> str | None:
    """Did the minimum mix core orbitals into the pair, while a saddle point just above it keeps them out?"""
    if _mixing(hamiltonian, guess, found) > _MIXED:
        with suppress(NotConverged):
            pure = _draft(hamiltonian, guess, hold=True)
            if _mixing(hamiltonian, guess, pure) < _MIXED / 4 and pure.energy < found.energy + _CONTENDER / 2:
                return (
                    "The lowest solution mixes other occupied orbitals into the active pair, which can "
                    "break the molecule's symmetry; a basis with polarisation functions often cures this"
                )
    return None


def _chosen(hamiltonian: Hamiltonian, frontier: Frontier, active: list[int | str]) -> _Candidate:
    guess = frontier.with_pair(*chosen_indices(active, frontier.n_pairs, len(frontier.levels)))
    guesses = _delocalised_and_localised(hamiltonian.mol, guess)
    return _lowest(hamiltonian, _drafts(hamiltonian, guesses, hold=True))


def _single_state(hamiltonian: Hamiltonian, frontier: Frontier) -> _Candidate:
    """Only a bond and its antibond lower this energy, so they take the place of the localised guess."""
    guess, pairs = frontier.with_homo_and_lumo(), frontier.most_polarisable(hamiltonian.mol)
    delocalised, _ = _delocalised_and_localised(hamiltonian.mol, guess)
    guesses = [delocalised, frontier.with_pair(*pairs[0]) if pairs else guess]
    return _lowest(hamiltonian, _drafts(hamiltonian, guesses, hold=False))


def _state_averaged(hamiltonian: Hamiltonian, frontier: Frontier) -> _Candidate:
    guess, lumo = frontier.with_homo_and_lumo(), frontier.n_pairs
    drafts = _drafts(hamiltonian, _delocalised_and_localised(hamiltonian.mol, guess), hold=False)
    if _mixing(hamiltonian, guess, min(drafts, key=lambda x: x.energy)) > 0.5:
        # The HOMO was exchanged on the way down, and chance decided for which orbital: try each.
        with suppress(NotConverged):
            others = [frontier.with_pair(i, lumo) for i in range(lumo)[-3:-1]]
            drafts += _drafts(hamiltonian, others, hold=False)
    return _lowest(hamiltonian, drafts)


def cold_start(hamiltonian: Hamiltonian) -> tuple[Minimum, str | None]:
    """The lower of the delocalised and the localised solution, and the worst doubt about the active pair."""
    model, mol = hamiltonian.model, hamiltonian.mol
    frontier = Frontier(*kohn_sham_orbitals(hamiltonian), hamiltonian.n_occupied - 1)
    valence = frontier.valence(mol)
    if not isinstance(model.active, str):
        best = _chosen(hamiltonian, frontier, model.active)
        doubt = valence.too_few(hamiltonian, best.active)
    elif model.nearly_single_state:
        best = _single_state(hamiltonian, valence)
        doubt = valence.too_few(hamiltonian, best.active)
    else:
        best = _state_averaged(hamiltonian, valence)
        doubt = valence.too_few(hamiltonian, best.active) or valence.ambiguity()
        doubt = doubt or _broken_symmetry(hamiltonian, valence.with_homo_and_lumo(), best)  # costs an SCF
    return converge(hamiltonian, best.orbitals, best.hold, polish=True), doubt
