"""Which basis functions sit on which atom."""

import numpy as np
from pyscf import gto

from ase_reks.engine.common import Array


def owners(mol: gto.Mole) -> Array:
    """The atom of each function."""
    return np.repeat(mol._bas[:, gto.ATOM_OF], np.diff(mol.ao_loc))


def by_atom(mol: gto.Mole, per_function: Array) -> Array:
    """Sum (..., 3, n) over each atom's basis functions, to (..., n_atoms, 3)."""
    return (np.arange(mol.natm)[:, None] == owners(mol)) @ per_function.swapaxes(-1, -2)


def period(number: int) -> int:
    """The element's row in the periodic table."""
    return int(np.searchsorted([2, 10, 18, 36, 54, 86], number)) + 1
