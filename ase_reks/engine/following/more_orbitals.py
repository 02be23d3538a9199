"""The cold start of more than two active orbitals.

A nearly empty orbital hardly matters to the energy, and a minimum may trade it for any other. So the orbitals
start in the valence shell, and are held there.
"""

import numpy as np

from ase_reks.engine.common import Array, BadInput
from ase_reks.engine.following.active_pair import Frontier, chosen_indices
from ase_reks.engine.following.doubts import Doubt
from ase_reks.engine.following.drafts import drafts, lowest
from ase_reks.engine.solver.hamiltonian import Hamiltonian


def _guesses(hamiltonian: Hamiltonian, valence: Frontier) -> list[Array]:
    """The orbitals around the gap, in each pairing."""
    ensemble = hamiltonian.ensemble
    window = np.arange(ensemble.n_active) + valence.n_pairs - ensemble.n_filled
    if window[-1] >= len(valence.levels):
        raise BadInput("the molecule has too few empty valence orbitals: use a (2,2) method, or give active=")
    crossed, empty = window.copy(), [q for _, q in ensemble.pairs]
    crossed[empty] = window[empty[::-1]]
    return [
        valence.with_active(*order) for order in dict.fromkeys(tuple(x.tolist()) for x in (window, crossed))
    ]


def start(
    hamiltonian: Hamiltonian, frontier: Frontier, active: str | list[int | str]
) -> tuple[Array, bool, Doubt | None]:
    """The orbitals, with the fuller of each pair first; `hold`; and a doubt."""
    ensemble, valence = hamiltonian.ensemble, frontier.valence(hamiltonian.mol)
    if isinstance(active, str):
        guesses = _guesses(hamiltonian, valence)
    else:
        guesses = [frontier.with_active(*chosen_indices(active, frontier.n_pairs, len(frontier.levels)))]
    best = lowest(hamiltonian, drafts(hamiltonian, guesses, hold=True))
    orbitals, occupations = best.orbitals.copy(), ensemble.labels(best.energies).occupations
    for pair in np.array(ensemble.pairs):
        places = hamiltonian.rotations.active.start + pair
        orbitals[:, places] = orbitals[:, places[np.argsort(-occupations[pair], kind="stable")]]
    return orbitals, True, valence.too_few(hamiltonian, best.active)
