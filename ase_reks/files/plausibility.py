"""Signs in a geometry that its file was misread."""

import numpy as np
from ase import Atoms, units
from ase.data import atomic_numbers, covalent_radii

_NOBLE = ("He", "Ne")


def looks_like_bohr(atoms: Atoms) -> bool:
    """No atom has a bond as it stands, and most would in bohr. A diatomic may simply be stretched."""
    if len(atoms) < 3:
        return False
    radii = covalent_radii[atoms.numbers]
    stretch = atoms.get_all_distances() / (radii[:, None] + radii)
    np.fill_diagonal(stretch, np.inf)
    nearest = stretch.min(axis=1)
    return bool(nearest.min() > 1.45 and np.median(nearest) * units.Bohr < 1.25)


def could_be_bohr_diatomic(atoms: Atoms) -> bool:
    """Two atoms that would not be absurdly close if their distance were in bohr."""
    return len(atoms) == 2 and bool(
        atoms.get_distance(0, 1) * units.Bohr > 0.75 * covalent_radii[atoms.numbers].sum()
    )


def mistaken_label(atoms: Atoms, labels: list[str]) -> int | None:
    """An atom whose label, such as CA or HE1, was read as an element but is bonded as its first letter is."""
    for index, (label, symbol) in enumerate(zip(labels, atoms.symbols, strict=True)):
        if len(symbol) == 2 and label[:2] == symbol.upper() and label[0] in "HCNOS":
            others = np.delete(np.arange(len(atoms)), index)
            distances = np.linalg.norm(atoms.positions[others] - atoms.positions[index], axis=1)
            radii = covalent_radii[atoms.numbers[others]]
            bonded = distances < 1.2 * (radii + covalent_radii[atomic_numbers[label[0]]])
            crushed = distances < 0.72 * (radii + covalent_radii[atomic_numbers[symbol]])
            if (bonded & (atoms.numbers[others] > 2 if symbol in _NOBLE else crushed)).any():
                return index
    return None
