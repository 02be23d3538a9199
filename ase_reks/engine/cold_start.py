"""Find the right solution with no earlier one to go by."""

import re
from dataclasses import dataclass

import numpy as np
from pyscf import gto, lib
from pyscf.scf import hf
from scipy.optimize import brentq
from scipy.special import expit

from ase_reks.engine.common import Array, BadInput, NotConverged
from ase_reks.engine.hamiltonian import Hamiltonian
from ase_reks.engine.microstates import N_ACTIVE, N_MICROSTATES
from ase_reks.engine.quadrature import period
from ase_reks.engine.scf import minimise

_SMEARING = 0.01  # Eh; lets the closed-shell guess converge when HOMO and LUMO are degenerate
_DRAFT_TOLERANCE = 3e-4
_CONTENDER = 0.01  # Eh; the coarse grid cannot rank solutions that are closer than this
_VALENCE = 0.6  # an orbital with a smaller share in the atoms' minimal basis is a Rydberg orbital
_AMBIGUOUS = 0.005  # Eh between a frontier orbital and its neighbour


@dataclass(frozen=True)
class Start:
    orbitals: Array
    hold: bool
    energy: float


def frontier_offset(label: str) -> int:
    """HOMO is 0, HOMO-1 is −1, LUMO is 1, and so on."""
    match = re.fullmatch(r"HOMO(-\d+)?|LUMO(\+\d+)?", label)
    if match is None:
        raise BadInput(
            f"cannot read the active orbital {label!r}: write 'HOMO', 'HOMO-1', 'LUMO+2' or an index"
        )
    return int(match[1] or 0) if label.startswith("HOMO") else 1 + int(match[2] or 0)


def chosen_indices(active: list[int | str], n_pairs: int, n_orbitals: int) -> list[int]:
    indices = sorted(n_pairs - 1 + frontier_offset(x) if isinstance(x, str) else x for x in active)
    if not 0 <= indices[0] < n_pairs <= indices[1] < n_orbitals:
        raise BadInput(
            f"active={active} must name one occupied orbital (0 to {n_pairs - 1}) "
            f"and one empty orbital ({n_pairs} to {n_orbitals - 1})"
        )
    return indices


def _closed_shell_fock(hamiltonian: Hamiltonian, density: Array) -> Array:
    """The Kohn-Sham matrix in the orthonormal basis: that of microstate 1 with everything in the core."""
    x = hamiltonian.basis.orthonormal
    occupations, vectors = np.linalg.eigh(density)
    kept = occupations > 1e-6
    core = x @ vectors[:, kept] * np.sqrt(occupations[kept])
    occupied = np.hstack([core, np.zeros((len(x), N_ACTIVE))])
    weights = np.eye(N_MICROSTATES)[0] / 2
    return x.T @ sum(term.at(occupied, 1).operators(weights)[0] for term in hamiltonian.fast) @ x


def kohn_sham_orbitals(hamiltonian: Hamiltonian) -> tuple[Array, Array]:
    """Energies and coefficients of roughly converged closed-shell orbitals."""
    mol, basis = hamiltonian.mol, hamiltonian.basis
    project = basis.overlap @ basis.orthonormal
    density = project.T @ hf.init_guess_by_minao(mol) @ project / 2
    diis = lib.diis.DIIS(incore=True)
    diis.verbose, diis.space = 0, 8
    for cycle in range(25):
        fock = _closed_shell_fock(hamiltonian, density)
        error = fock @ density - density @ fock
        converged = cycle > 0 and np.linalg.norm(error) < 3e-3
        levels, vectors = np.linalg.eigh(diis.update(fock, error) if cycle and not converged else fock)
        if converged:
            break
        density = (vectors * _fermi(levels, mol.nelectron // 2)) @ vectors.T
    return levels, basis.orthonormal @ vectors


def _fermi(levels: Array, n_pairs: int) -> Array:
    level = brentq(lambda mu: expit((mu - levels) / _SMEARING).sum() - n_pairs, levels[0] - 1, levels[-1] + 1)
    return expit((level - levels) / _SMEARING)


def _in_minimal_basis(mol: gto.Mole, orbitals: Array) -> Array:
    """The orbitals' components in an orthonormal basis of the free atoms' occupied shells."""
    names = {
        symbol: "minao" if gto.charge(symbol) <= 10 else _minimal(symbol) for symbol in set(mol.elements)
    }
    names.update({symbol: "sto-6g" for symbol in ("Li", "Be") if symbol in names})  # with their empty 2p
    atoms = list(zip(mol.elements, mol.atom_coords().tolist(), strict=True))
    minimal = gto.M(
        atom=atoms, unit="Bohr", basis=names, spin=None, cart=mol.cart, verbose=0, parse_arg=False
    )
    values, vectors = np.linalg.eigh(minimal.intor("int1e_ovlp"))
    kept = values > 1e-8
    return (
        (vectors[:, kept] / np.sqrt(values[kept])).T @ gto.intor_cross("int1e_ovlp", minimal, mol) @ orbitals
    )


def _minimal(symbol: str) -> list:
    """The atom's natural orbitals, up to the end of its row of the periodic table."""
    row = period(gto.charge(symbol))
    counts = [row, row - 1, max(row - 3, 0), max(row - 5, 0)]
    shells = gto.basis.load("ano", symbol)
    return [[s[0], *(p[: 1 + counts[s[0]]] for p in s[1:])] for s in shells if s[0] < 4 and counts[s[0]]]


def _valence_pair(hamiltonian: Hamiltonian, levels: Array, orbitals: Array) -> tuple[Array, list[str]]:
    """The occupied orbitals and the lowest empty valence orbital, which in a diffuse basis is not the LUMO."""
    n_pairs = hamiltonian.n_occupied - 1
    _, shares, rotation = np.linalg.svd(_in_minimal_basis(hamiltonian.mol, orbitals[:, n_pairs:]))
    count = int((shares**2 > _VALENCE).sum()) or len(rotation)
    empty, vectors = np.linalg.eigh((rotation[:count] * levels[n_pairs:]) @ rotation[:count].T)
    lumo = orbitals[:, n_pairs:] @ rotation[:count].T @ vectors[:, :1]
    doubts = [
        f"the {name} is only {abs(pair[1] - pair[0]):.4f} Eh from the next orbital, so the active pair is ambiguous"
        for name, pair in (("HOMO", levels[:n_pairs][-2:]), ("valence LUMO", empty[:2]))
        if len(pair) == 2 and abs(pair[1] - pair[0]) < _AMBIGUOUS
    ]
    return np.hstack([orbitals[:, :n_pairs], lumo]), doubts


def _delocalised_and_localised(mol: gto.Mole, occupied: Array) -> list[Array]:
    """The pair turned so that the centroids of a and b are closest together, and farthest apart (Boys)."""
    r = occupied[:, -2:].T @ mol.intor("int1e_r") @ occupied[:, -2:]
    apart, between = (r[:, 0, 0] - r[:, 1, 1]) / 2, r[:, 0, 1]
    localising = np.arctan2(2 * apart @ between, apart @ apart - between @ between) / 4
    if apart @ apart + between @ between < 1e-3:  # no angle separates them
        localising = 0.0
    turned = []
    for angle in (localising - np.copysign(np.pi / 4, localising), localising):
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        turned.append(np.hstack([occupied[:, :-2], occupied[:, -2:] @ rotation]))
    return turned


def _draft(hamiltonian: Hamiltonian, occupied: Array, hold: bool) -> Start:
    orbitals = hamiltonian.basis.completed(occupied)
    found = minimise(
        hamiltonian, hamiltonian.coarse, orbitals, _DRAFT_TOLERANCE, hold=hold, thorough=True
    ).ensemble
    return Start(found.orbitals, hold, found.energy)


def _valence_share(hamiltonian: Hamiltonian, orbitals: Array) -> float:
    """The least share that any combination of the active orbitals has in the minimal basis."""
    pair = orbitals[:, hamiltonian.n_occupied - 2 : hamiltonian.n_occupied]
    return float(np.linalg.svd(_in_minimal_basis(hamiltonian.mol, pair), compute_uv=False)[-1] ** 2)


def starting_points(hamiltonian: Hamiltonian) -> tuple[list[Start], list[str]]:
    """The distinct solutions on the coarse grid that may be the lowest, and any doubts about the pair."""
    active, o = hamiltonian.model.active, hamiltonian.n_occupied
    levels, orbitals = kohn_sham_orbitals(hamiltonian)
    if isinstance(active, str):
        occupied, doubts = _valence_pair(hamiltonian, levels, orbitals)
    else:
        a, b = chosen_indices(active, o - 1, len(levels))
        occupied, doubts = orbitals[:, [*(i for i in range(o - 1) if i != a), a, b]], []
    starts, failure = [], None
    for guess in _delocalised_and_localised(hamiltonian.mol, occupied):
        try:
            start = _draft(hamiltonian, guess, hold=active != "auto")
            if not start.hold and _valence_share(hamiltonian, start.orbitals) < _VALENCE < _valence_share(
                hamiltonian, guess
            ):
                start = _draft(hamiltonian, guess, hold=True)
            starts.append(start)
        except NotConverged as error:
            failure = error
    if not starts:
        raise failure
    best, *others = sorted(starts, key=lambda start: start.energy)
    overlap = best.orbitals[:, o - 2 : o].T @ hamiltonian.basis.overlap
    rivals = [
        start
        for start in others
        if start.energy < best.energy + _CONTENDER
        and abs(overlap @ start.orbitals[:, o - 2 : o]).max(axis=1).min() < 0.999
    ]
    return [best, *rivals], doubts
