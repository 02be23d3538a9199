"""Tetramethyleneethane (TME): two allyl units joined at their middle carbons, and the use of its symmetry."""

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator

from ase_reks.paths import Coordinate
from common import molecules

ALLYL = list(range(7))  # the middle carbon, then C, H, H twice; the other allyl follows
BENDS = (0, 1, 2, 3), (0, 4, 5, 6)
PYRAMIDALIZATIONS = [Coordinate("pyramidalization", indices) for indices in (BENDS[0], (7, 8, 9, 10))]
TWIST = Coordinate("torsion", (1, 0, 7, 8))
ABOUT_Z = np.array([-1, -1, 1]), [0, 4, 5, 6, 1, 2, 3, 7, 11, 12, 13, 8, 9, 10]  # signs, and the atoms' order


def tme(twist: float, bend: float = 0) -> Atoms:
    """A rough geometry along z. `bend` pyramidalizes both CH2 groups of the first allyl, which leaves C2."""
    arm = np.array([(1.22, 0, 1.385), (2.135, 0, 0.825), (1.29, 0, 2.46)])
    allyl = Atoms("CCHHCHH", [(0, 0, 0.745), *arm, *(arm * ABOUT_Z[0])])
    allyl.rotate(twist / 2, "z")
    other = allyl.copy()
    other.rotate(180, "x")
    for indices in BENDS:
        allyl = molecules.pyramidalized(allyl, indices, bend)
    return allyl + other


def exchanged(image: Atoms) -> Atoms:
    """The same point on the other half of the path, where the allyls have changed roles."""
    turned = Atoms(image.numbers, np.roll(image.positions, 7, axis=0))
    turned.rotate(180, "x")
    return turned


class HalfOfC2(Calculator):
    """Hands on the forces and dipoles of `calc`, but computes only one of two geometries related by C2."""

    implemented_properties = ["forces", "dipole"]

    def __init__(self, calc: Calculator) -> None:
        super().__init__()
        self.inner, self.known = calc, []

    def calculate(self, atoms=None, properties=None, system_changes=None) -> None:
        super().calculate(atoms)
        signs, order = ABOUT_Z
        for positions, forces, dipole in self.known:
            if np.allclose(positions[order] * signs, self.atoms.positions, rtol=0, atol=1e-6):
                self.results = {"forces": forces[order] * signs, "dipole": dipole * signs}
                return
        self.results = {
            name: self.inner.get_property(name, self.atoms) for name in self.implemented_properties
        }
        self.known.append((self.atoms.get_positions(), *self.results.values()))
