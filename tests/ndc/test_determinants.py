from unittest.mock import patch

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import InputError
from ase.units import Hartree
from pyscf import dft, gto

from ase_reks import NDC
from ase_reks.ndc.kohn_sham import without_checkpoint

PLAIN = {"scale": 0, "basis": "6-31g", "grid": (30, 110)}


def pyscf(atoms, xc, spin=0, charge=0, basis="6-31g"):
    atom = list(zip(atoms.symbols, atoms.positions, strict=True))
    ks = without_checkpoint(dft.KS(gto.M(atom=atom, basis=basis, spin=spin, charge=charge, verbose=0), xc=xc))
    ks.grids.atom_grid, ks.conv_tol = PLAIN["grid"], 1e-11
    return ks


@pytest.mark.parametrize("xc", ["svwn", "pbe0", "tpssh"])
@pytest.mark.parametrize(("name", "spin"), [("H2O", 0), ("NH2", 1)])
def test_every_way_finds_pyscfs_energy_where_there_is_one_solution(name, spin, xc):
    atoms = molecule(name)
    atoms.rattle(0.05, seed=1)
    expected = pyscf(atoms, xc, spin).kernel()
    for determinant in ("nearest", "lowest"):
        calc = NDC(xc=xc, determinant=determinant, density_fit=False, **PLAIN)
        assert calc.get_potential_energy(atoms) / Hartree == pytest.approx(expected, abs=1e-7)


def test_an_instability_is_followed():
    """Stretched He2+ holds its charge on one atom, and the symmetric solution is a saddle point."""
    atoms = Atoms("He2", [(0, 0, 0), (0, 0, 2.5)])
    calc = NDC(xc="hf", charge=1, density_fit=False, **PLAIN)
    symmetric = calc.get_potential_energy(atoms) / Hartree
    calc.set(determinant="stable")
    localised = pyscf(atoms, "hf", spin=1, charge=1).kernel(
        np.array([np.diag([1, 0, n, 0.0]) for n in (1, 0)])
    )
    assert calc.get_potential_energy(atoms) / Hartree == pytest.approx(localised, abs=1e-7)
    assert symmetric > localised + 5e-3


def test_the_lowest_filling_is_the_lowest_of_all_that_symmetry_allows():
    """TiH2 in a line has two d electrons. PySCF holds each filling by its irreducible representations."""
    atoms = Atoms("TiH2", [(0, 0, 0), (0, 0, 1.85), (0, 0, -1.85)])
    options = {"xc": "hf", "scale": 0, "basis": "3-21g", "spin": 2, "density_fit": False}
    found = NDC(determinant="lowest", **options).get_potential_energy(atoms) / Hartree
    energies = []
    for pair in (("Ag", "B1g"), ("Ag", "B2g"), ("B1g", "B2g"), ("B2g", "B3g"), ("Ag", "Ag")):
        ks = pyscf(atoms, "hf", 2, basis="3-21g")
        ks = without_checkpoint(ks.mol.set(symmetry="D2h").build().UHF())
        closed = {"Ag": 4, "B1u": 3, "B2u": 2, "B3u": 2, "B1g": 0, "B2g": 0, "B3g": 0}
        ks.irrep_nelec = {name: (n + pair.count(name), n) for name, n in closed.items()}
        energies.append(ks.kernel())
    assert np.ptp(energies) > 0.01
    assert min(energies) - 5e-3 < found < min(energies) + 1e-6


def test_the_lowest_filling_is_carried_to_another_basis():
    atoms = Atoms("TiH2", [(0, 0, 0), (0, 0, 1.85), (0, 0, -1.85)])
    options = {"xc": "hf", "scale": 0, "spin": 2, "density_fit": False}
    calc = NDC(determinant="lowest", basis="3-21g", **options)
    calc.get_potential_energy(atoms)
    calc.set(determinant="stable", basis="6-31g")
    with patch("ase_reks.ndc.kohn_sham.smeared_density", side_effect=AssertionError("a cold start")):
        carried = calc.get_potential_energy(atoms)
    searched = NDC(determinant="lowest", basis="6-31g", **options).get_potential_energy(atoms)
    assert carried == pytest.approx(searched, abs=1e-5)


def test_an_unknown_way_is_refused():
    with pytest.raises(InputError, match="nearest"):
        NDC(determinant="best")
