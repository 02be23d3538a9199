"""Return to the electronic solution that a trajectory had at a stored frame."""

import numpy as np
from ase import Atoms

from ase_reks.dynamics.events import TrajectoryError
from ase_reks.dynamics.integrator import solve
from ase_reks.states import Snapshot, States, restore

SAME_SOLUTION = 2e-3  # eV


def pack(owner: str, arrays: Snapshot) -> Snapshot:
    """Name the arrays after their owner, so that several owners can share a file."""
    return {f"{owner}.{name}": array for name, array in arrays.items()}


def unpack(owner: str, arrays: Snapshot) -> Snapshot:
    prefix = f"{owner}."
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def recall(atoms: Atoms, saved: Snapshot) -> States:
    """Move `atoms` to a checkpoint's geometry and solve from its orbitals. Another solution is an error."""
    atoms.set_positions(saved["positions"], apply_constraint=False)
    restore(atoms.calc, unpack("calculator", saved))
    states = solve(atoms)
    if (difference := np.abs(states.energies - saved["energies"]).max()) > SAME_SOLUTION:
        raise TrajectoryError(
            f"The calculator misses the stored energies by {difference:.3f} eV, so it is not on the "
            "trajectory's solution. Use the calculator, and the version, that made the run."
        )
    return states
