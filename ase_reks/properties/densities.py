"""Dipoles, charges and natural orbitals."""

import numpy as np
from pyscf import gto

from ase_reks.engine.basis.orthonormal import Basis
from ase_reks.engine.common import Array
from ase_reks.engine.surfaces.surface import Surface


def dipole(mol: gto.Mole, density: Array) -> Array:
    """About the origin of the coordinates."""
    return mol.atom_charges() @ mol.atom_coords() - np.tensordot(mol.intor("int1e_r"), density)


def mulliken_charges(mol: gto.Mole, density: Array) -> Array:
    populations = np.vecdot(density, mol.intor("int1e_ovlp"))
    return mol.atom_charges() - np.add.reduceat(populations, mol.aoslice_by_atom()[:, 2])


def natural_orbitals(mol: gto.Mole, density: Array) -> tuple[Array, Array]:
    """Occupations, descending, and coefficients (n, m)."""
    basis = Basis(mol)
    project = basis.overlap @ basis.orthonormal
    occupations, vectors = np.linalg.eigh(project.T @ density @ project)
    return occupations[::-1], basis.orthonormal @ vectors[:, ::-1]


def transition_dipole(surface: Surface, i: int, j: int, response: bool) -> Array:
    """Between two different singlets.

    It comes from the transition density within the active orbitals, or with `response` from the way in
    which a uniform field F mixes the states: (E_i − E_j) <i|∂j/∂F>.
    """
    solution = surface.solution
    if response:
        density = surface.density(solution.singlets.coupling_target(i, j))
    else:
        density = solution.active @ solution.singlets.transition_density(i, j) @ solution.active.T
    return -np.tensordot(solution.mol.intor("int1e_r"), density)
