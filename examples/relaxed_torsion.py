"""Twist ethylene's double bond on S0, relaxing all else, and plot every state. Run it again to resume."""

import sys

import numpy as np
from ase.build import molecule

from ase_reks import SSR, scan

quick = "--quick" in sys.argv
atoms = molecule("C2H4")
atoms.calc = SSR(xc="hf") if quick else SSR()

twists = [0, 10] if quick else np.linspace(0, 90, 10)
profile = scan(atoms, "torsion", (2, 3, 0, 1, 4, 5), twists, relax=True, restart="torsion.npz")
for twist, image, energies in zip(
    twists, profile.images, profile.energies - profile.energies[0, 0], strict=True
):
    print(
        f"{twist:4.0f}°  C-C {image.get_distance(0, 1):.3f} Å  S0 {energies[0]:.3f}  S1 {energies[1]:.3f} eV"
    )
print(profile.message)
profile.plot("torsion.png")
