"""Ionisation and electron attachment by the extended Koopmans theorem."""

from dataclasses import dataclass

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.surface import Surface
from ase_reks.properties.densities import natural_orbitals

THRESHOLD = 1e-3  # on natural occupations; weaker orbitals only add roots of no strength


@dataclass(frozen=True)
class DysonOrbitals:
    """The roots, from the frontier outwards."""

    energies: Array  # the electron's binding energy, positive if it is bound
    strengths: Array  # pole strengths, at most about 1
    orbitals: Array  # (n_functions, n_roots); the squared norm of each is its strength


def _roots(matrix: Array, metric: Array, natural: Array, threshold: float) -> DysonOrbitals:
    """Solve matrix c = ε metric c in the natural orbitals, where the metric is diagonal."""
    kept = metric > threshold
    natural, roots = natural[:, kept], np.sqrt(metric[kept])
    values, vectors = np.linalg.eigh(natural.T @ matrix @ natural / np.outer(roots, roots))
    amplitudes = roots[:, None] * vectors / np.sqrt(2)
    return DysonOrbitals(-values, (amplitudes**2).sum(axis=0), natural @ amplitudes)


def _lagrangian(surface: Surface, state: int) -> Array:
    overlap = surface.solution.mol.intor("int1e_ovlp")
    return overlap @ surface.relaxed_state(state).w[0] @ overlap


def ionization(surface: Surface, state: int, threshold: float) -> DysonOrbitals:
    """W̃ c = ε D c."""
    occupations, natural = natural_orbitals(surface.solution.mol, surface.density(state))
    roots = _roots(_lagrangian(surface, state), occupations, natural, threshold)
    return DysonOrbitals(roots.energies[::-1], roots.strengths[::-1], roots.orbitals[:, ::-1])


def attachment(surface: Surface, state: int, threshold: float) -> DysonOrbitals:
    """(2F − W̃) c = ε (2 − D) c."""
    occupations, natural = natural_orbitals(surface.solution.mol, surface.density(state))
    return _roots(
        2 * surface.mean_fock(state) - _lagrangian(surface, state), 2 - occupations, natural, threshold
    )
