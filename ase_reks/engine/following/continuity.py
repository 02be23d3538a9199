"""Compare the solutions at two geometries: their overlaps, and how the states continue."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ase_reks.engine.basis.orthonormal import Basis
from ase_reks.engine.common import Array
from ase_reks.engine.following.transport import carry, orbital_overlap
from ase_reks.engine.solver.solution import Solution


def _state_overlap(left: Solution, right: Solution, orbitals: Array) -> Array:
    """<I|J'> = Σ m^I_pq m^J'_rs T_pr T_qs, with T_pr the overlap of the determinants core+p and core+r."""
    n_core = len(orbitals) - 2
    strings = [[*range(n_core), p] for p in (n_core, n_core + 1)]
    t = np.array([[np.linalg.det(orbitals[np.ix_(p, r)]) for r in strings] for p in strings])
    return np.einsum("ipq,jrs,pr,qs->ij", left.pairs, right.pairs, t, t)


def state_overlap(left: Solution, right: Solution) -> Array:
    return _state_overlap(left, right, orbital_overlap(left, right))


@dataclass(frozen=True)
class Comparison:
    """Of an old and a new solution, with the old orbitals carried along by the atoms."""

    successors: dict[int, int]  # the new state that has each old state's character
    signs: Array  # that make each new state continue its predecessor
    space_overlap: float  # the least overlap of any old active orbital with the new active space
    angle: float  # by which a and b turned into each other, 0 to π/4


def compare(old: Solution, new: Solution) -> Comparison:
    orbitals = carry(old, new.mol).T @ Basis(new.mol).to_lowdin(new.occupied)
    states = _state_overlap(old, new, orbitals)
    before, after = linear_sum_assignment(-abs(states))
    signs = np.ones(states.shape[1])
    signs[after] = np.where(states[before, after] < 0, -1.0, 1.0)
    left, values, right = np.linalg.svd(orbitals[-2:, -2:])
    return Comparison(
        successors=dict(zip(before.tolist(), after.tolist(), strict=True)),
        signs=signs,
        space_overlap=float(values[-1]),
        angle=float(np.arcsin(abs(left @ right).min())),
    )
