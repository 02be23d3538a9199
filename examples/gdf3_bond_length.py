"""The PBE0 bond length of planar GdF3, an octet, with the Stuttgart small-core potential on Gd.

It takes minutes. With --quick it is LaF3 in a small basis on a coarse grid, and takes seconds.
"""

import sys

import numpy as np
from ase import Atoms

from ase_reks import NDC

if "--quick" in sys.argv:
    metal, lengths = "La", [2.1, 2.25]
    basis, ecp, spin, grid = {"La": "lanl2dz", "F": "3-21g"}, "lanl2dz", 0, (30, 110)
else:
    metal, lengths = "Gd", [2.0, 2.04]
    basis, ecp, spin, grid = {"Gd": "stuttgart_rsc", "F": "cc-pvtz"}, "stuttgart_rsc", 7, (99, 434)

calc = NDC(xc="pbe0", scale=0, basis=basis, ecp={metal: ecp}, spin=spin, grid=grid)  # scale=0 is plain DFT
angles = np.radians([0, 120, 240])
bonds = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(3)])


def outward_force(length):
    atoms = Atoms(f"{metal}F3", [(0, 0, 0), *(length * bonds)], calculator=calc)
    force = np.vdot(atoms.get_forces()[1:], bonds) / 3
    print(f"{length:.4f} Å: {force:+.4f} eV/Å on each F", flush=True)
    return force


# D3h leaves one coordinate, so the secant method finds where the force vanishes.
forces = [outward_force(length) for length in lengths]
while abs(forces[-1]) > 0.01:
    if len(lengths) > 8:
        sys.exit("the search did not converge")
    lengths.append(lengths[-1] - forces[-1] * (lengths[-1] - lengths[-2]) / (forces[-1] - forces[-2]))
    forces.append(outward_force(lengths[-1]))
print(f"{metal}-F bond length: {lengths[-1]:.3f} Å")
