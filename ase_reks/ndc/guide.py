"""An earlier density as the guess for a nearby geometry or another basis. Atomic units."""

from dataclasses import dataclass

import numpy as np
from ase.units import Bohr
from pyscf import gto
from pyscf.scf.addons import project_dm_nr2nr

from ase_reks.engine.common import Array
from ase_reks.engine.level.molecule import moved

_DISTANCE = 0.5 / Bohr  # the density of a geometry that is farther off is no guess


@dataclass(frozen=True)
class Guide:
    mol: gto.Mole
    density: Array  # one for each spin, if the shell is open

    def guess_for(self, mol: gto.Mole) -> Array | None:
        """The functions move with their atoms. None for another molecule, or a distant geometry."""
        if (mol.elements, mol.nelec) != (self.mol.elements, self.mol.nelec):
            return None
        moves = mol.atom_coords() - self.mol.atom_coords()
        if np.linalg.norm(moves - moves.mean(axis=0), axis=1).max() >= _DISTANCE:
            return None
        if mol._basis == self.mol._basis:
            return self.density
        return np.array(project_dm_nr2nr(moved(self.mol, mol.atom_coords()), self.density, mol))
