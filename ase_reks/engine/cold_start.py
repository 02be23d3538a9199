"""Find the right solution with no earlier one to go by."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ase_reks.engine.active_pair import VALENCE, Frontier, chosen_indices, valence_share
from ase_reks.engine.closed_shell import kohn_sham_orbitals
from ase_reks.engine.common import Array, NotConverged
from ase_reks.engine.hamiltonian import Hamiltonian
from ase_reks.engine.scf import Minimum, converge, minimise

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


def _broken_symmetry(hamiltonian: Hamiltonian, guess: Array, found: _Candidate) -> list[str]:
    """Did the minimum mix core orbitals into the pair, while a saddle point just above it keeps them out?"""
    if _mixing(hamiltonian, guess, found) > _MIXED:
        with suppress(NotConverged):
            pure = _draft(hamiltonian, guess, hold=True)
            if _mixing(hamiltonian, guess, pure) < _MIXED / 4 and pure.energy < found.energy + _CONTENDER / 2:
                return [
                    "The lowest solution mixes other occupied orbitals into the active pair, which can "
                    "break the molecule's symmetry; a basis with polarisation functions often cures this"
                ]
    return []


def cold_start(hamiltonian: Hamiltonian) -> tuple[Minimum, list[str]]:
    """The lower of the delocalised and the localised solution, and any doubts about the active pair."""
    model, mol, n_pairs = hamiltonian.model, hamiltonian.mol, hamiltonian.n_occupied - 1
    frontier, chosen = Frontier(*kohn_sham_orbitals(hamiltonian), n_pairs), model.active != "auto"
    if isinstance(model.active, str):
        frontier = frontier.valence(mol)
        guess = frontier.with_pair(n_pairs - 1, n_pairs)
    else:
        guess = frontier.with_pair(*chosen_indices(model.active, n_pairs, len(frontier.levels)))
    guesses = _delocalised_and_localised(mol, guess)
    if model.nearly_single_state and not chosen:  # only a bond and its antibond lower this energy
        pair = frontier.most_polarisable(mol)
        guesses[1] = frontier.with_pair(*pair) if pair else guess
    drafts = _drafts(hamiltonian, guesses, hold=chosen)
    if (
        not (chosen or model.nearly_single_state)
        and _mixing(hamiltonian, guess, min(drafts, key=lambda x: x.energy)) > 0.5
    ):
        # The HOMO was exchanged on the way down, and chance decided for which orbital: try each.
        with suppress(NotConverged):
            drafts += _drafts(
                hamiltonian, [frontier.with_pair(i, n_pairs) for i in range(n_pairs)[-3:-1]], False
            )
    best, doubts = _lowest(hamiltonian, drafts), []
    if not chosen:
        doubts = frontier.other_correlated_pairs(hamiltonian, best.active)
    if not chosen and not model.nearly_single_state:
        doubts = doubts or frontier.ambiguities() or _broken_symmetry(hamiltonian, guess, best)
    return converge(hamiltonian, best.orbitals, best.hold, polish=True), doubts[:1]
