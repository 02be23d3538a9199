import numpy as np
import pytest
from ase import Atoms
from ase.io.cube import read_cube_data
from ase.units import Bohr, Hartree
from geometries import HF, SMALL, crooked_ethylene, diradical, ethylene, polar
from pyscf import dft, gto
from pyscf.tools import molden

from ase_reks import SSR


@pytest.fixture(scope="module")
def states():
    return SSR(**SMALL).get_states(crooked_ethylene())


@pytest.mark.parametrize("molecule", [diradical, polar])
def test_dipoles_and_transition_dipoles_against_a_finite_field(molecule):
    atoms, calc, field = molecule(), SSR(**SMALL), np.array([3e-4, -5e-4, 4e-4])
    states, sides = calc.get_states(atoms), []
    for sign in (1, -1):
        calc.set(field=sign * field)
        sides.append(calc.get_states(atoms).energies)
    dipoles = np.array([states.dipole(i) for i in range(3)])
    assert -dipoles @ field == pytest.approx((sides[0] - sides[1]) / 2, abs=1e-7)
    assert abs(dipoles @ field).max() > 1e-5


def test_transition_dipole_of_h2_is_that_of_its_two_orbitals():
    states = SSR(method="SA-REKS(2,2)", xc="hf", basis="sto-3g").get_states(
        Atoms("H2", [(1, 2, 3), (1, 2, 4)])
    )
    overlap = gto.M(atom="H 0 0 0; H 0 0 1", basis="sto-3g").intor("int1e_ovlp")[0, 1]
    orbital_moment = 0.5 / np.sqrt(1 - overlap**2)  # <σ|z|σ*> in Å
    moment = orbital_moment * -np.diff(np.sqrt(states.occupations))[0]
    assert abs(states.transition_dipole(0, 1)) == pytest.approx([0, 0, moment], abs=1e-6)
    strength = 2 / 3 * np.diff(states.energies)[0] / Hartree * (moment / Bohr) ** 2
    assert states.oscillator_strength(0, 1) == pytest.approx(strength) == -states.oscillator_strength(1, 0)


@pytest.mark.parametrize("state", range(3))
@pytest.mark.filterwarnings("ignore:The .* roots of S2 are doubtful")  # the sums hold all the same
def test_sum_rules(states, state):
    assert states.charges(state).sum() == pytest.approx(0, abs=1e-8)
    assert states.natural_occupations(state).sum() == pytest.approx(16)
    # A relaxed density has a few occupations below 0 and above 2, which give no roots.
    occupations = states.natural_occupations(state)
    electrons, holes = (
        2 * roots(state, threshold=1e-8).strengths.sum() for roots in (states.ionization, states.attachment)
    )
    assert electrons + occupations[occupations < 0].sum() == pytest.approx(16, abs=1e-6)
    assert holes + (2 - occupations[occupations > 2]).sum() == pytest.approx(2 * 26 - 16, abs=1e-6)
    assert state == 2 or electrons == pytest.approx(16, abs=0.02)


@pytest.mark.parametrize("process", ["ionization", "attachment"])
@pytest.mark.parametrize("state", range(2))
def test_strong_roots_do_not_depend_on_the_threshold(states, state, process):
    def frontier(threshold):
        roots = getattr(states, process)(state, threshold=threshold)
        return roots.energies[roots.strengths > 0.3][:4]

    assert frontier(1e-5) == pytest.approx(frontier(1e-3), abs=0.05)


def test_the_closed_shell_limit_gives_kohn_sham_orbital_energies():
    atoms = Atoms("HeLi", [(0, 0, 0), (0.3, 0.2, 1.9)], info={"charge": 1})
    states = SSR(method="REKS(2,2)", xc="b3lyp", density_fit=False, **SMALL).get_states(atoms)
    mol = gto.M(
        atom=list(zip(atoms.symbols, atoms.positions, strict=True)), basis="6-31g", charge=1, verbose=0
    )
    plain = dft.RKS(mol, xc="b3lyp").set(chkfile=None, conv_tol=1e-11)
    plain.grids.atom_grid = SMALL["grid"]
    levels = plain.run().mo_energy * Hartree
    assert states.occupations[1] < 1e-4
    assert states.ionization(0).energies == pytest.approx(-levels[1::-1], abs=2e-3)
    assert states.attachment(0).energies == pytest.approx(-levels[2:], abs=2e-3)
    assert states.ionization(0).strengths == pytest.approx([1, 1], abs=1e-4)


def test_the_active_pair_is_described():
    a, b = SSR(xc="hf").get_states(ethylene(20)).describe_active().splitlines()
    assert a.startswith("a (occupation 1.9") and b.startswith("b (occupation 0.0")
    assert all(f"% C{i} p" in line for i in (0, 1) for line in (a, b))


@pytest.mark.parametrize("cart", [False, True])
def test_molden_files_hold_the_orbitals(tmp_path, cart):
    states, path = SSR(xc="hf", cart=cart).get_states(crooked_ethylene()), tmp_path / "né w.molden"
    states.write_molden(path, orbitals="natural", state=1)
    mol, _, orbitals, occupations, *_ = molden.load(path)
    assert occupations == pytest.approx(states.natural_occupations(1), abs=1e-5)
    assert orbitals.T @ mol.intor("int1e_ovlp") @ orbitals == pytest.approx(np.eye(mol.nao), abs=1e-6)
    assert '"xc": "hf"' in path.read_text(encoding="utf-8")
    with pytest.raises(FileExistsError):
        states.write_molden(path)


@pytest.mark.parametrize("kind", ["active", "natural", "ionization", "attachment"])
def test_cube_files_hold_normalised_orbitals(tmp_path, kind):
    paths = SSR(**SMALL).get_states(diradical()).write_cube(tmp_path, orbitals=kind, state=1)
    values, atoms = read_cube_data(paths[0])
    assert (values**2).mean() * atoms.get_volume() / Bohr**3 == pytest.approx(1, abs=0.02)


def test_a_root_that_an_artefact_of_the_relaxed_density_has_split_is_warned_of():
    states = SSR(**HF).get_states(Atoms("LiH", [(0, 0, 0), (0, 0, 1.64)]))
    with pytest.warns(UserWarning, match="doubtful.*threshold of 0.1"):
        assert states.ionization(0).strengths[0] < 0.8
    roots = states.ionization(0, threshold=0.2)
    assert roots.strengths[0] == pytest.approx(1, abs=0.01) and 7 < roots.energies[0] < 9
