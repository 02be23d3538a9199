"""Find the right solution with no earlier one to go by."""

from ase_reks.engine.following import more_orbitals, one_pair
from ase_reks.engine.following.active_pair import Frontier
from ase_reks.engine.following.closed_shell import kohn_sham_orbitals
from ase_reks.engine.following.doubts import Doubt
from ase_reks.engine.solver.hamiltonian import Hamiltonian
from ase_reks.engine.solver.scf import Minimum, converge


def cold_start(hamiltonian: Hamiltonian, active: str | list[int | str]) -> tuple[Minimum, Doubt | None]:
    """With the worst doubt about the active orbitals."""
    frontier = Frontier(*kohn_sham_orbitals(hamiltonian), hamiltonian.mol.nelectron // 2)
    start = one_pair.start if hamiltonian.ensemble.n_active == 2 else more_orbitals.start
    orbitals, hold, doubt = start(hamiltonian, frontier, active)
    return converge(hamiltonian, orbitals, hold, polish=True), doubt
