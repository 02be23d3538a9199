"""Surface hopping on your own surfaces: here a diatomic with a covalent and an ionic state.

`DiabaticModel` turns a small Hamiltonian into a multi-state calculator. For CASSCF or a learned model, write
`get_states` yourself, as ase_reks/states.py describes.
"""

import numpy as np
from ase import Atoms, units

from ase_reks import SurfaceHopping
from ase_reks.dynamics import DiabaticModel


class Harpoon(DiabaticModel):
    def hamiltonian(self, positions):
        """H in eV, (2, 2), and its gradient in eV/Å, (2, 2, n_atoms, 3)."""
        bond = positions[1] - positions[0]
        r = np.linalg.norm(bond)
        wall, coupling = 3000 * np.exp(-r / 0.35), 0.025
        matrix = np.array([[wall, coupling], [coupling, wall + 2.08 - 14.4 / r]])
        slope = np.diag([-wall / 0.35, -wall / 0.35 + 14.4 / r**2])
        return matrix, slope[:, :, None, None] * np.array([-bond, bond]) / r


atoms = Atoms("NaI", [(0, 0, 0), (0, 0, 2.7)], calculator=Harpoon(state=1))
dyn = SurfaceHopping(atoms, timestep=2 * units.fs, rng=2)
dyn.on_event(lambda hop: print(f"{hop.time_fs:.0f} fs: hop at {atoms.get_distance(0, 1):.2f} Å"), "hop")
dyn.run(1000)
print(
    f"After 2 ps: state {dyn.state}, populations {dyn.populations.round(3)}, {atoms.get_distance(0, 1):.1f} Å"
)
