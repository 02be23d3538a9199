"""Molecules that the tests of the engine and the calculator share."""

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree

FORCE = Hartree / Bohr
SMALL = {"basis": "6-31g", "grid": (30, 110)}
HF = {"basis": "6-31g", "xc": "hf"}


def ethylene(twist=0.0, cc=1.33, ch=1.08, hcc=121.7):
    radius, z, angle = ch * np.sin(np.radians(hcc)), -ch * np.cos(np.radians(hcc)), np.radians(twist)
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return Atoms(
        "C2H4", [(0, 0, 0), (0, 0, cc), (radius, 0, -z), (-radius, 0, -z), (x, y, cc + z), (-x, -y, cc + z)]
    )


def crooked_ethylene():
    """No symmetry, strong couplings, and a delocalised solution."""
    hydrogens = [(0.93, 0.05, -0.58), (-0.92, 0, -0.56), (0.05, 0.98, 1.90), (-0.80, -0.52, 1.92)]
    return Atoms("C2H4", [(0, 0, 0), (0, 0, 1.40), *hydrogens])


def diradical():
    """A stretched H2 between two helium atoms: cheap, with a core, no symmetry and a delocalised solution."""
    return Atoms("HeH2He", [(0.3, -1.2, 0.9), (0, 0, 0), (1.5, 0.4, 0.3), (2.0, 0.1, -1.3)])


def polar():
    """A stretched LiH between two helium atoms, whose solution is localised."""
    return Atoms("LiHHe2", [(0, 0, 0), (2.6, 0.7, 0.4), (0.4, 1.6, -1.2), (2.9, -0.6, 1.9)])


def ammonia():
    """With one long bond. Its solution is localised too, and its core density has no nodes."""
    return Atoms("NH3", [(0, 0, 0), (1.3, 0.2, -0.5), (-0.5, 0.85, -0.25), (-0.4, -0.9, -0.4)])


def displaced(atoms, step):
    moved = atoms.copy()
    moved.positions += step
    return moved


def direction(atoms, seed=0):
    vector = np.random.default_rng(seed).normal(size=(len(atoms), 3))
    return vector / np.linalg.norm(vector)


def two_bonds():
    """A crooked chain of four hydrogen atoms, beside a helium atom that gives it a core."""
    return Atoms(
        "HeH4", [(2.4, 0.3, 2.1), (0, 0, 0), (0.15, 0.1, 1.65), (-0.25, 0.3, 3.45), (0.2, 0.55, 5.05)]
    )


def formaldehyde():
    """With no symmetry."""
    return Atoms("COH2", [(0, 0, 0), (1.2, 0.02, 0.01), (-0.57, 0.94, 0.15), (-0.6, -0.92, 0.08)])


def stretched_water():
    """Unlike `two_bonds` it has no spin density with a node, on which a functional is rough."""
    return Atoms("OH2He", [(0, 0, 0), (1.55, 0.2, 0.1), (-0.5, 1.6, -0.2), (0.9, 0.6, 2.2)])
