"""Return to the electronic solution that a trajectory had at a stored frame."""

import numpy as np
from ase import Atoms

from ase_reks.dynamics.hopping.events import TrajectoryError
from ase_reks.files.archives import unpack
from ase_reks.protocol.access import restore, solve_quietly
from ase_reks.states import Snapshot, States

SAME_SOLUTION = 2e-3  # eV


def recall(atoms: Atoms, saved: Snapshot) -> States:
    """Move `atoms` to a checkpoint's geometry and solve from its orbitals. Another solution is an error."""
    atoms.set_positions(saved["positions"], apply_constraint=False)
    restore(atoms.calc, unpack("calculator", saved))
    states = solve_quietly(atoms)
    if (difference := np.abs(states.energies - saved["energies"]).max()) > SAME_SOLUTION:
        raise TrajectoryError(
            f"The calculator misses the stored energies by {difference:.3f} eV, so it is not on the "
            "trajectory's solution. Use the calculator, and the version, that made the run."
        )
    return states
