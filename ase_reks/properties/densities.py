"""Dipoles, charges and natural orbitals."""

import numpy as np
from pyscf import gto

from ase_reks.engine.basis.orthonormal import Basis
from ase_reks.engine.common import Array
from ase_reks.engine.solver.solution import Solution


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


def transition_dipole(solution: Solution, i: int, j: int) -> Array:
    """Between two different states, from the transition density within the active pair."""
    pair = solution.occupied[:, -2:]
    return -np.tensordot(pair.T @ solution.mol.intor("int1e_r") @ pair, solution.transition_density(i, j))
