"""The slow, obvious evaluation: each microstate is one stock PySCF determinant."""

import numpy as np
import pytest
from ase.units import Bohr
from geometries import diradical, polar
from pyscf import dft

from ase_reks import SSR
from ase_reks.calculator.options import to_model
from ase_reks.engine.ensembles.pairing import OCCUPANCY, optimal_pairing, shell_of
from ase_reks.engine.level.molecule import auxiliary_molecule, build_molecule
from ase_reks.engine.solver.hamiltonian import Hamiltonian
from ase_reks.engine.solver.response import Response

CASES = [
    {"xc": "hf", "density_fit": False},
    {"xc": "svwn"},
    {"xc": "pbe", "cart": True},
    {"xc": "bhandhlyp"},
    {"xc": "camb3lyp", "density_fit": False},
    {"xc": "hjs_pbe", "density_fit": False},
    {"xc": "tpssh"},
]


def unconverged(atoms, options):
    """A Hamiltonian, and orbitals that are a random rotation away from the solution."""
    calc = SSR(basis="6-31g*", grid=(30, 110), **options)
    model = to_model(calc.parameters)
    mol = build_molecule(atoms.numbers, atoms.positions / Bohr, 0, model.basis, cart=model.cart)
    hamiltonian = Hamiltonian(model, mol)
    rough = SSR(basis="6-31g*", xc="hf", cart=model.cart).get_states(atoms)._solution.occupied
    kappa = 0.03 * np.random.default_rng(0).normal(size=hamiltonian.rotations.size)
    return hamiltonian, hamiltonian.rotations.rotate(hamiltonian.basis.completed(rough), kappa)


@pytest.mark.parametrize("options", CASES, ids=str)
def test_energies_and_lagrangian(options):
    hamiltonian, orbitals = unconverged(polar(), options)
    ensemble, mol = hamiltonian.evaluate(hamiltonian.exact, orbitals), hamiltonian.mol
    plain = dft.UKS(mol, xc=options["xc"])
    plain.grids.atom_grid, plain.small_rho_cutoff, plain.chkfile = (30, 110), 0, None
    if hamiltonian.model.density_fit:
        plain = plain.density_fit(auxiliary_molecule(mol).basis)
    occupied, energies, w = ensemble.occupied, [], 0
    for weight, table in zip(ensemble.weights, OCCUPANCY, strict=True):
        n = table[:, shell_of(occupied.shape[1])]
        density = np.array([(occupied * row) @ occupied.T for row in n])
        potential = plain.get_veff(mol, density)
        energies.append(plain.energy_tot(density, vhf=potential))
        w += weight * (orbitals.T @ (plain.get_hcore() + potential) @ occupied * n[:, None]).sum(axis=0)
    assert ensemble.energies == pytest.approx(energies, abs=2e-8)
    assert ensemble.lagrangian[:, : occupied.shape[1]] == pytest.approx(w, abs=1e-6)


@pytest.mark.parametrize("options", CASES, ids=str)
def test_gradient_and_hessian_are_the_energys_derivatives(options):
    hamiltonian, orbitals = unconverged(diradical(), options)
    rotations, step = hamiltonian.rotations, 1e-4
    kappa = np.random.default_rng(1).normal(size=rotations.size)
    kappa /= np.linalg.norm(kappa)
    ahead, behind = (
        hamiltonian.evaluate(hamiltonian.exact, rotations.rotate(orbitals, s * kappa)) for s in (step, -step)
    )
    here = hamiltonian.evaluate(hamiltonian.exact, orbitals, order=2)
    assert rotations.gradient(here.lagrangian) @ kappa == pytest.approx(
        (ahead.energy - behind.energy) / (2 * step), abs=1e-6
    )
    curvature = Response(hamiltonian, here).hessian_product(kappa[None])[0] @ kappa
    assert curvature == pytest.approx((ahead.energy + behind.energy - 2 * here.energy) / step**2, rel=2e-4)


@pytest.mark.parametrize("delta", [0.0, 0.4, 5.0])
@pytest.mark.parametrize("gap", [-0.3, -0.01, 0.0, 0.02, 0.4, 3.0])
@pytest.mark.parametrize("exchange", [-0.01, 0.003, 0.1])
def test_occupations_minimise_the_paired_singlet(delta, gap, exchange):
    energies = np.array([0.0, gap, exchange, 0.0])
    n_b = np.concatenate([np.geomspace(1e-14, 1, 3000), 2 - np.geomspace(1e-14, 1, 3000)])
    x = n_b * (2 - n_b)
    scan = n_b / 2 * gap - x ** (1 - (x + delta) / (2 + 2 * delta)) * exchange
    assert optimal_pairing(energies, delta).pps @ energies == pytest.approx(scan.min(), abs=1e-6)
    assert optimal_pairing(energies, delta).pps @ energies <= scan.min() + 1e-14


def test_a_tiny_occupation_is_resolved():
    small, smaller = (optimal_pairing(np.array([0, gap, 0.001, 0]), 0.4).occupations[1] for gap in (0.5, 1.0))
    assert small < 1e-15
    assert small / smaller == pytest.approx(2**7)  # n_b falls as the gap to the power 2 (1 + δ) / δ
