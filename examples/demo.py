"""Ethylene from its minimum to its conical intersection. The figures go to ./demo, replacing earlier ones."""

import sys

import numpy as np
from ase.build import molecule
from ase.optimize import BFGS

from ase_reks import SSR, find_intersection, find_path

quick = "--quick" in sys.argv  # only tries the script out, and stops long before convergence
# SSR(3,2)/BH&HLYP/6-31G*, on a coarse grid
settings = {"grid": (20, 50) if quick else (30, 110)}

print("1. The ground-state minimum")
minimum = molecule("C2H4")
minimum.calc = SSR(**settings)
BFGS(minimum).run(fmax=1 if quick else 0.02)

states = minimum.calc.get_states(minimum)
print(f"\nC-C {minimum.get_distance(0, 1):.3f} Å\n{states.describe_active()}")
for i, energy in enumerate(states.energies):
    print(f"S{i} {energy:12.4f} eV, {energy - states.energies[0]:7.3f} eV above S0")
print(f"Forces on S1 (eV/Å):\n{np.array2string(states.forces(1), precision=3, suppress_small=True)}")

print("\n2. The intersection of S0 and S1, from a twisted and bent guess")
rough = minimum.copy()
rough.rotate_dihedral(2, 0, 1, 4, 80, indices=[4, 5])
twisted = rough.copy()
ch2 = rough[[4, 5]]
ch2.rotate(60, rough.positions[4] - rough.positions[5], center=rough.positions[1])
rough.positions[[4, 5]] = ch2.positions
rough.calc = SSR(**settings)
meci = find_intersection(
    rough,
    fmax=1 if quick else 0.01,
    callback=lambda now: print(f"step {now['step']:2}: gap {now['gap']:.4f} eV"),
)
print(meci.message)
if not meci.converged:
    sys.exit(1)
print(f"It lies {meci.energy - states.energies[0]:.3f} eV above the minimum and is {meci.cone.topography}.")
meci.cone.plot("demo/cone.png")

print("\n3. The path on S1 from the minimum to the intersection")
path = find_path(
    minimum,
    meci.atoms,
    SSR(state=1, **settings),
    n_images=3 if quick else 9,
    waypoints=[twisted],
    fmax=0.1,
    steps=0 if quick else 100,
    callback=lambda now: print(f"step {now['step']:2}: largest force {now['fmax']:.3f} eV/Å", flush=True),
)
print(path.message)
path.plot("demo/path.png", fragment=[1, 4, 5])
print("\nWrote demo/cone.png and demo/path.png; the lower panel is the charge on the CH2 that bends.")
