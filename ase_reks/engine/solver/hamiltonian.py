"""The energy of the ensemble as a sum of terms, and its value for given orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from pyscf import gto

from ase_reks.engine.basis.orthonormal import Basis
from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import Pairing, optimal_pairing
from ase_reks.engine.following.memory import plan_memory
from ase_reks.engine.level.model import Model
from ase_reks.engine.level.molecule import auxiliary_molecule
from ase_reks.engine.solver.rotations import Rotations
from ase_reks.engine.terms.coulomb.exact import ExactIntegrals
from ase_reks.engine.terms.coulomb.fitted import FittedIntegrals
from ase_reks.engine.terms.coulomb.interactions import interactions
from ase_reks.engine.terms.coulomb.three_centre import ThreeCentre
from ase_reks.engine.terms.one_electron import OneElectron
from ase_reks.engine.terms.xc.grid import build_grid
from ase_reks.engine.terms.xc.quadrature import quadratures
from ase_reks.engine.terms.xc.term import ExchangeCorrelation


class Point(Protocol):
    """One term of the energy at fixed occupied orbitals C, (n, o).

    c (L,) are the ensemble's weights. t (k, L) and change = δC (k, n, o) define k Lagrangians
    Σ_L t_L E_L + Σ_s tr(G_s δD_s), where G_s = ∂(Σ_L c_L E_L)/∂D_s.
    """

    energies: Array  # the term's share in each E_L

    def act(self, c: Array) -> Array:
        """G_s C_s, (n, o)."""

    def operators(self, c: Array) -> Array:
        """G_s, (S, n, n)."""

    def respond(self, c: Array, t: Array, change: Array) -> Array:
        """act(t) + δG_s C_s, (k, n, o)."""

    def gradient(self, c: Array, t: Array, change: Array) -> Array:
        """The Lagrangians' nuclear gradients at fixed coefficients, (k, n_atoms, 3)."""


class Term(Protocol):
    def at(self, occupied: Array, order: int) -> Point:
        """`respond` and `gradient` need order 2."""


@dataclass(frozen=True)
class Ensemble:
    """The ensemble for given orbitals, with the best occupations."""

    orbitals: Array  # (n, m): core, a, b, virtual
    energies: Array  # E_L
    pairing: Pairing
    weights: Array  # c_L
    points: Sequence[Point]  # large: see `stripped`
    order: int
    n_occupied: int

    @property
    def occupied(self) -> Array:
        return self.orbitals[:, : self.n_occupied]

    @property
    def energy(self) -> float:
        return float(self.weights @ self.energies)

    @cached_property
    def lagrangian(self) -> Array:
        """W, (m, m)."""
        w = np.zeros((self.orbitals.shape[1],) * 2)
        w[:, : self.n_occupied] = self.orbitals.T @ sum(point.act(self.weights) for point in self.points)
        return w

    def stripped(self) -> "Ensemble":
        """The same without the terms' work arrays."""
        light = replace(self, points=(), order=0)
        light.__dict__["lagrangian"] = self.lagrangian
        return light


class Hamiltonian:
    """The terms at one geometry, at three levels of accuracy.

    Every result comes from `exact`. `coarse` has fitted integrals and a small grid, and serves for a first
    guess. `fast` is the same in single precision where that is safe, and gives the approximate Hessian.
    """

    def __init__(self, model: Model, mol: gto.Mole) -> None:
        self.model, self.mol = model, mol
        functional, aux = model.functional, auxiliary_molecule(mol)
        plan = plan_memory(model, mol, aux.nao)
        self.basis = Basis(mol)
        self.n_occupied = mol.nelectron // 2 + 1
        self.rotations = Rotations(self.n_occupied, len(self.basis.values))
        self.builds = 0  # evaluations of the exact terms

        one_electron = OneElectron(mol, model.field)
        fitted = [FittedIntegrals(ThreeCentre(mol, aux, i.omega), i) for i in interactions(functional)]
        self.exact: list[Term] = [one_electron]
        self.exact += (
            fitted
            if model.density_fit
            else [ExactIntegrals(mol, f.interaction, plan.exact_in_memory) for f in fitted]
        )
        self.coarse: list[Term] = [one_electron, *fitted]
        # Rounding errors grow with near dependencies, and swamp the tiny curvatures of a nearly empty b.
        single = plan.single_precision and self.basis.values[0] > 3e-5 and not model.nearly_single_state
        self.fast: list[Term] = [
            one_electron,
            *(FittedIntegrals(f.integrals, f.interaction, single) for f in fitted),
        ]
        if functional.family != "HF":
            deriv = int(functional.family != "LDA")
            own, rough = quadratures(model)
            fine, coarse = build_grid(mol, own, deriv, plan.grid_cache), build_grid(mol, rough, deriv)
            self.exact.append(ExchangeCorrelation(functional, fine))
            self.coarse.append(ExchangeCorrelation(functional, coarse))
            self.fast.append(ExchangeCorrelation(functional, coarse.single() if single else coarse))

    def evaluate(self, terms: list[Term], orbitals: Array, order: int = 1) -> Ensemble:
        self.builds += terms is self.exact
        points = [term.at(orbitals[:, : self.n_occupied], order) for term in terms]
        energies = np.sum([point.energies for point in points], axis=0)
        pairing = optimal_pairing(energies, self.model.delta)
        weights = pairing.ensemble_weights(self.model.pps_weight)
        return Ensemble(orbitals, energies, pairing, weights, points, order, self.n_occupied)
