import copy
import pickle

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.calculator import InputError, PropertyNotImplementedError, SCFError
from ase.units import Hartree
from pyscf import dft, fci, gto, mcscf, mp, scf

from ase_reks import NDC
from ase_reks.ndc.kohn_sham import without_checkpoint

SMALL = {"basis": "sto-3g", "grid": (30, 110)}
EXACT = SMALL | {"density_fit": False}
BLYP35 = "0.35*HF + 0.65*B88, 0.65*LYP"


def distorted(name):
    atoms = molecule(name)
    atoms.rattle(0.05, seed=1)
    return atoms


def mole(atoms, spin=0):
    atom = list(zip(atoms.symbols, atoms.positions, strict=True))
    return gto.M(atom=atom, basis="sto-3g", spin=spin, verbose=0)


def kohn_sham(mol, xc):
    ks = without_checkpoint(dft.KS(mol, xc=xc))
    ks.grids.atom_grid = SMALL["grid"]
    return ks.run(conv_tol=1e-12)


def hartree(atoms, **options):
    return NDC(**options).get_potential_energy(atoms) / Hartree


@pytest.mark.parametrize(("name", "spin", "active"), [("H2O", 0, (4, 4)), ("NH2", 1, (5, 5))])
def test_the_energy_is_the_formula_in_pyscfs_own_casci(name, spin, active):
    atoms = distorted(name)
    ks = kohn_sham(mole(atoms, spin), BLYP35)
    hf = without_checkpoint(scf.HF(ks.mol))
    cas = (mcscf.UCASCI if spin else mcscf.CASCI)(hf, active[1], active[0])
    correction = cas.kernel(ks.mo_coeff)[0] - hf.energy_tot(ks.make_rdm1())
    assert correction < -1e-3
    expected = ks.e_tot + 0.75 * correction
    assert hartree(atoms, active=active, **EXACT) == pytest.approx(expected, abs=2e-7)
    assert hartree(atoms, active=active, **SMALL) == pytest.approx(expected, abs=5e-4)


def test_hartree_fock_with_every_orbital_active_is_full_ci():
    atoms = Atoms("LiH", [(0, 0, 0), (0, 0, 2.5)])
    expected = fci.FCI(without_checkpoint(scf.RHF(mole(atoms))).run()).kernel()[0]
    assert hartree(atoms, xc="HF", scale=1, active=(4, 6), **EXACT) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("name", "spin"), [("H2O", 0), ("NH2", 1)])
def test_hartree_fock_with_the_second_order_term_is_mp2(name, spin):
    atoms = distorted(name)
    expected = mp.MP2(without_checkpoint(scf.HF(mole(atoms, spin))).run(conv_tol=1e-12)).run().e_tot
    assert hartree(atoms, xc="hf", scale=0, pt2=1, **EXACT) == pytest.approx(expected, abs=2e-7)


def test_a_double_hybrid_uses_the_kohn_sham_orbital_energies():
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 1.2)])
    ks = kohn_sham(mole(atoms), "0.72*HF + 0.28*B88, 0.58*LYP")
    exchange = ks.mol.ao2mo(ks.mo_coeff)[1, 1]
    second_order = -(exchange**2) / (2 * np.diff(ks.mo_energy)[0])
    calc = NDC(xc="B2K-PLYP", **EXACT)
    terms = calc.get_terms(atoms)
    assert terms.second_order / Hartree == pytest.approx(0.42 * second_order, abs=1e-8)
    expected = ks.e_tot * Hartree + terms.second_order + 0.14 * terms.casci
    assert calc.get_potential_energy(atoms) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["H2O", "NH2"])
def test_plain_dft_has_forces(name):
    atoms = distorted(name)
    atoms.calc = NDC(xc="pbe0", scale=0, **SMALL)
    forces, direction = atoms.get_forces(), np.random.default_rng(0).normal(size=(3, 3)) * 5e-4
    atoms.positions += direction
    ahead = atoms.get_potential_energy()
    atoms.positions -= 2 * direction
    assert (atoms.get_potential_energy() - ahead) / 2 == pytest.approx(np.vdot(forces, direction), rel=2e-4)


@pytest.mark.parametrize("options", [{}, {"xc": "B2K-PLYP", "scale": 0}])
def test_otherwise_it_says_that_it_has_none(options):
    with pytest.raises(PropertyNotImplementedError, match="only with scale=0"):
        NDC(**options).get_forces(molecule("H2"))


@pytest.mark.parametrize("cart", [False, True])
def test_labels_find_the_pi_pair_below_the_lone_pair(cart):
    atoms = molecule("H2CO")  # in the yz plane
    calc = NDC(orbitals=["C 2px", "O 2px"], cart=cart, **SMALL)
    by_label = calc.get_terms(atoms)
    assert by_label.orbitals == [[6, 8], [6, 8]]
    calc.set(orbitals=(8, 6))
    assert calc.get_terms(atoms).casci == pytest.approx(by_label.casci)
    calc.set(orbitals=None)
    assert calc.get_terms(atoms).orbitals == [[7, 8], [7, 8]]


def test_a_lower_state_of_another_symmetry_is_passed_over():
    atoms = Atoms("BeH2", np.array([(0, 0, 0), (2.8, 1.252, 0), (2.8, -1.252, 0)]) * 0.529177)
    assert NDC(active=(4, 4), basis="6-31g", grid=(30, 110)).get_terms(atoms).determinant_weight > 0.4


def test_half_of_a_degenerate_level_is_warned_of():
    with pytest.warns(UserWarning, match="degenerate"):
        NDC(**SMALL).get_potential_energy(molecule("HF"))


def test_results_follow_the_settings_and_the_charge_and_survive_copies(tmp_path):
    atoms = distorted("H2O")
    atoms.calc = NDC(**SMALL)
    corrected = atoms.get_potential_energy()
    for clone in (copy.deepcopy(atoms.calc), pickle.loads(pickle.dumps(atoms.calc))):
        terms = clone.get_terms(atoms)
        assert terms.kohn_sham + 0.75 * terms.casci == pytest.approx(corrected, abs=1e-5)
    atoms.write(tmp_path / "a.traj")
    stored = ase.io.read(tmp_path / "a.traj").calc.parameters
    assert stored["scale"] == 0.75
    assert NDC(**stored).todict() == atoms.calc.todict()
    atoms.calc.set(scale=0)
    assert atoms.get_potential_energy() == pytest.approx(terms.kohn_sham, abs=1e-5)
    atoms.info["charge"] = 1
    assert atoms.get_potential_energy() > corrected + 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scael": 1}, "did you mean 'scale'"),
        ({"xc": "pbe0"}, "no scale is published"),
        ({"xc": "b2plyp", "scale": 0}, "second-order share"),
        ({"xc": "nonsense", "scale": 0}, "unknown functional"),
        ({"basis": "nonsense"}, "unknown basis"),
        ({"scale": float("nan")}, "finite"),
        ({"pt2": (1, 2, 3)}, "pt2 must be"),
        ({"active": (30, 30)}, "1 to 12 orbitals"),
        ({"active": (3, 3)}, "cannot hold 0 unpaired"),
        ({"active": (12, 12)}, "too large"),
        ({"spin": 1}, "10 electrons .* cannot have 1 unpaired"),
        ({"orbitals": [3, 4]}, "1 occupied and 1 empty"),
        ({"orbitals": ["C 2p"]}, "no atomic orbital matches"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        NDC(**SMALL | options).get_potential_energy(molecule("H2O"))


def test_no_convergence_is_an_error_and_the_calculator_stays_usable():
    atoms = distorted("H2O")
    atoms.calc = NDC(max_cycles=1, **SMALL)
    with pytest.raises(SCFError):
        atoms.get_potential_energy()
    atoms.calc.set(max_cycles=50)
    assert atoms.get_potential_energy() / Hartree == pytest.approx(hartree(atoms, **SMALL))


def test_a_pure_functional_gets_a_fitting_set_that_holds_exchange_too():
    """PySCF may choose a set for Coulomb alone, which would spoil the CASCI."""
    atoms = Atoms("LiH", [(0, 0, 0), (0, 0, 3)])
    fitted, exact = (
        NDC(xc="blyp", scale=1, basis="def2-svp", grid=(30, 110), density_fit=fit).get_terms(atoms).casci
        for fit in (True, False)
    )
    assert fitted == pytest.approx(exact, abs=1e-3)
