"""The d and f shells of metal atoms, and the ways to fill them. Atomic units."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from pyscf import gto
from scipy.linalg import eigh

from ase_reks.engine.common import Array

_BLOCKS = {2: ((21, 29), (39, 47), (72, 79)), 3: ((58, 70), (90, 102))}


def open_momentum(number: int) -> int | None:
    """2 or 3 for an element whose d or f shell can be partly filled."""
    return next((n for n, rows in _BLOCKS.items() if any(a <= number <= b for a, b in rows)), None)


def metal_shells(mol: gto.Mole, density: Array) -> list[Array]:
    """For each metal atom, 2l + 1 orthonormal functions with the radial shape that holds most electrons."""
    overlap, shells = mol.intor("int1e_ovlp"), []
    spherical, offsets = mol.cart2sph_coeff() if mol.cart else np.eye(mol.nao), mol.ao_loc_nr(cart=False)
    for atom in range(mol.natm):
        momentum = open_momentum(gto.charge(mol.atom_pure_symbol(atom)))
        own = [i for i in mol.atom_shell_ids(atom) if mol.bas_angular(i) == momentum]
        if momentum is None or not own:
            continue
        rows = np.concatenate([np.arange(offsets[i], offsets[i + 1]) for i in own])
        functions = spherical[:, rows].reshape(mol.nao, -1, 2 * momentum + 1).transpose(2, 0, 1)
        metric = functions[0].T @ overlap @ functions[0]
        # Coefficients, not projections: the ligands' orbitals overlap much with the diffuse functions.
        readers = metric @ np.linalg.pinv(functions)
        electrons, radial = eigh((readers @ density @ readers.transpose(0, 2, 1)).sum(axis=0), metric)
        inner = _inner_shells(mol, atom, momentum)
        if inner < len(electrons):
            shells.append((functions @ _valence(mol, functions[0], radial[:, -inner - 1 :])).T)
    return shells


def _inner_shells(mol: gto.Mole, atom: int, momentum: int) -> int:
    """The full shells of this momentum below the valence shell that no core potential replaces."""
    symbol = mol.atom_pure_symbol(atom)
    below = sum(gto.charge(symbol) > last for _, last in _BLOCKS[momentum])
    return max(below - gto.ecp.core_configuration(mol.atom_nelec_core(atom), symbol)[momentum], 0)


def _valence(mol: gto.Mole, functions: Array, radial: Array) -> Array:
    """Of the occupied radial shapes, the one with the least kinetic energy."""
    shapes = functions @ radial
    return radial @ np.linalg.eigh(shapes.T @ mol.intor("int1e_kin") @ shapes)[1][:, 0]


def split(projection: Array, filled: int) -> tuple[Array, Array]:
    """The combinations of the occupied and of the empty orbitals that belong to a shell.

    `projection` is the overlap of the orbitals (rows, the occupied first) with the shell's functions.
    """
    occupied, shares, _ = np.linalg.svd(projection[:filled], full_matrices=False)
    count = int((shares**2 > 0.5).sum())
    empty = np.linalg.svd(projection[filled:], full_matrices=False)[0]
    return occupied[:, :count], empty[:, : projection.shape[1] - count]


def fillings(orbitals: Array, filled: int, duals: Array, field: Array) -> Iterator[Array]:
    """Orbitals with the shell's electrons in each choice of its levels in `field`, and all else unchanged.

    `duals` are the shell's functions times the overlap matrix, and `field` is a matrix over those functions.
    """
    occupied, empty = split(orbitals.T @ duals, filled)
    count, size = occupied.shape[1], duals.shape[1]
    if not 0 < count < size or count + empty.shape[1] < size:
        return
    inside = np.hstack([orbitals[:, :filled] @ occupied, orbitals[:, filled:] @ empty])
    left, _, right = np.linalg.svd(inside.T @ duals)
    levels = inside @ left @ right @ np.linalg.eigh(field)[1]
    below = orbitals[:, :filled] @ np.linalg.svd(occupied)[0][:, count:]
    above = orbitals[:, filled:] @ np.linalg.svd(empty)[0][:, size - count :]
    for chosen in combinations(range(size), count):
        yield np.hstack([below, levels[:, chosen], np.delete(levels, chosen, axis=1), above])
