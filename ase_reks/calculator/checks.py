"""What an `Atoms` must be for a molecular calculation."""

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree

from ase_reks.errors import BadInput
from ase_reks.protocol.settings import MAX_ATOMS

_CLOSEST = 0.2  # Å
_HEAVIEST = 96  # PySCF has no atomic guess beyond curium


def check_atoms(atoms: Atoms) -> None:
    if not 0 < len(atoms) <= MAX_ATOMS:
        raise BadInput(f"there are {len(atoms)} atoms, but a calculation takes from 1 to {MAX_ATOMS}")
    if atoms.pbc.any():
        raise BadInput("the atoms are periodic, but the method is for molecules: set atoms.pbc = False")
    for atom in atoms:
        if not np.isfinite(atom.position).all():
            raise BadInput(f"the position of atom {atom.index} is NaN or infinite: mend the geometry")
        if not 0 < atom.number <= _HEAVIEST:
            raise BadInput(f"atom {atom.index} is {atom.symbol}, but only the elements H to Cm are supported")
    for i, j in sorted(KDTree(atoms.positions).query_pairs(_CLOSEST)):
        raise BadInput(
            f"atoms {i} and {j} are on top of each other, {atoms.get_distance(i, j):.3f} Å apart: "
            "remove a doubled atom, or check that the positions are in Å"
        )
