"""A part of a larger system, seen as a molecule."""

from typing import Any

from ase import Atoms
from ase.geometry import find_mic


def isolated(atoms: Atoms, region: Any) -> Atoms:
    """The atoms of `region` with their masses, in one piece even if a periodic box has cut them."""
    positions = atoms.positions[region]
    if atoms.pbc.any():
        for atom in range(1, len(positions)):  # Each joins the nearest of those before it.
            arms, lengths = find_mic(positions[atom] - positions[:atom], atoms.cell, atoms.pbc)
            positions[atom] = positions[lengths.argmin()] + arms[lengths.argmin()]
    return Atoms(atoms.numbers[region], positions, masses=atoms.get_masses()[region])
