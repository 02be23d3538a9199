"""From a model and a molecule to a converged solution. Earlier solutions are passed in; none is kept."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ase_reks.engine.common import BadInput, NotConverged
from ase_reks.engine.following.active_pair import chosen_indices
from ase_reks.engine.following.cold_start import cold_start
from ase_reks.engine.following.transport import GUIDE_DISTANCE, displacement, extrapolate
from ase_reks.engine.level.model import Model
from ase_reks.engine.solver.derivatives import Workspace
from ase_reks.engine.solver.hamiltonian import Hamiltonian
from ase_reks.engine.solver.scf import Minimum, build_hessian, converge
from ase_reks.engine.solver.solution import Solution

# Steps below this, in bohr, are likely to be finite differences, which amplify the energies' errors.
_SHORT_STEP = 0.012


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    workspace: Workspace
    cold: bool
    doubt: str | None  # of a cold start, about the choice of the active pair


def _check(model: Model, mol: gto.Mole) -> None:
    if mol.nelectron % 2:
        raise BadInput(
            f"the molecule has an odd number of electrons ({mol.nelectron}, at charge {mol.charge}), "
            "but the method describes singlets: check the charge"
        )
    if not 2 <= mol.nelectron <= 2 * mol.nao - 2:
        raise BadInput(
            f"{mol.nelectron} electrons in {mol.nao} basis functions leave no occupied and empty orbital "
            "for the active pair: check the charge, or use a larger basis"
        )
    if not isinstance(model.active, str):
        chosen_indices(model.active, mol.nelectron // 2, mol.nao)


def solve(model: Model, mol: gto.Mole, history: Sequence[Solution] = ()) -> Outcome:
    """Continue the solutions in `history`, the latest last, if that one is near; else start cold."""
    _check(model, mol)
    hamiltonian = Hamiltonian(model, mol)
    basis, minimum, doubt = hamiltonian.basis, None, None
    distance = displacement(history[-1].mol, mol) if history else np.inf
    if distance < GUIDE_DISTANCE:
        guess = basis.completed(basis.from_lowdin(extrapolate(history, mol)))
        with suppress(NotConverged):
            minimum = converge(
                hamiltonian, guess, history[-1].hold, polish=0 < round(distance, 7) < _SHORT_STEP
            )
    cold = minimum is None
    if minimum is None:
        minimum, doubt = cold_start(hamiltonian)
    ensemble, b = minimum.ensemble, hamiltonian.n_occupied - 1
    w_ab = (ensemble.lagrangian[b - 1, b] + ensemble.lagrangian[b, b - 1]) / 2
    solution = Solution(
        model, mol, ensemble.occupied.copy(), ensemble.energies, w_ab, minimum.hold, np.ones(model.n_states)
    )
    return Outcome(solution, Workspace(hamiltonian, minimum), cold, doubt)


def reopen(solution: Solution) -> Workspace:
    """Rebuild the large arrays of a solution, to compute more derivatives."""
    hamiltonian = Hamiltonian(solution.model, solution.mol)
    orbitals = hamiltonian.basis.completed(solution.occupied)
    ensemble = hamiltonian.evaluate(hamiltonian.exact, orbitals, order=2)
    hessian = build_hessian(hamiltonian, hamiltonian.fast, orbitals, solution.hold)
    return Workspace(hamiltonian, Minimum(ensemble, hessian, solution.hold))
