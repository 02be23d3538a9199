"""The real calculator in water, and across a link atom of a force field from OpenMM."""

import numpy as np
import pytest
from ase import units
from ase.calculators.tip3p import TIP3P
from environment_models import assert_derivatives, formaldehyde, solvated

from ase_reks import QMMM, SSR, BadInput, SurfaceHopping
from ase_reks.environment import LennardJones, OpenMMSystem, water_droplet

CHEAP = {"basis": "sto-3g", "xc": "hf", "active": "n-pi*"}
CAPPED = {  # N-methylacetamide, as two of Amber's residues
    "ACE": [("H1", -2.09, 0.42, 0.85), ("CH3", -1.49, 0.13, 0.0), ("H2", -1.83, 0.67, -0.88)]
    + [("H3", -1.62, -0.94, -0.17), ("C", -0.04, 0.46, 0.26), ("O", 0.33, 1.52, 0.76)],
    "NME": [("N", 0.83, -0.5, -0.11), ("H", 0.46, -1.35, -0.51), ("C", 2.27, -0.37, 0.05)]
    + [("H1", 2.53, 0.68, 0.17), ("H2", 2.6, -0.92, 0.93), ("H3", 2.77, -0.76, -0.83)],
    "HOH": [("O", 0.9, 3.9, 2.3), ("H1", 0.72, 3.106, 1.797), ("H2", 1.848, 4.019, 2.243)],
}
AMIDE = [4, 5, 6, 7]


@pytest.fixture
def pdb(tmp_path):
    rows = [(n, residue, *atom) for n, (residue, atoms) in enumerate(CAPPED.items(), 1) for atom in atoms]
    lines = [
        f"HETATM{k:5d}  {name:<3s} {residue} {'AB'[residue == 'HOH']}{n:4d}    {x:8.3f}{y:8.3f}{z:8.3f}"
        f"  1.00  0.00           {name[0]}\n"
        for k, (n, residue, name, x, y, z) in enumerate(rows, 1)
    ]
    (tmp_path / "amide.pdb").write_text("".join(lines) + "END\n")
    return tmp_path / "amide.pdb"


@pytest.fixture
def system(pdb):
    return OpenMMSystem.from_pdb(pdb, "amber14-all.xml", "amber14/tip3p.xml")


@pytest.mark.parametrize("options", [{}, {"cutoff": 5.6, "smearing": 0.5}], ids=str)
def test_derivatives_in_water(options):
    calc = QMMM(range(4), SSR(**CHEAP), TIP3P(), LennardJones.by_element(formaldehyde()), **options)
    assert_derivatives(calc, solvated(), slice(0, 4), slice(4, None), tolerance=2e-5, step=3e-4)


def test_derivatives_across_two_link_atoms(system):
    atoms, calc = system.atoms, QMMM(AMIDE, SSR(**CHEAP), system)
    calc.constrain(atoms)
    assert calc.region(atoms).get_chemical_formula() == "CH3NO"
    assert_derivatives(calc, atoms, AMIDE, [1, 8, 0, 2, 9, 12], tolerance=2e-5, step=3e-4)
    states = calc.get_states(atoms)
    assert states.forces(1).sum(axis=0) == pytest.approx([0, 0, 0], abs=1e-8)
    assert states.charges(1).sum() == pytest.approx(0, abs=1e-6)


def test_a_water_from_openmm_acts_as_ases_does(system):
    atoms, ours = system.atoms, QMMM(range(12), SSR(**CHEAP), system)
    ours.constrain(atoms)
    theirs = QMMM(range(12), SSR(**CHEAP), TIP3P(), LennardJones.by_element(atoms[:12]))
    gaps = [np.diff(calc.get_states(atoms).energies) for calc in (ours, theirs)]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)
    assert abs(gaps[0] - np.diff(SSR(**CHEAP).get_states(atoms[:12]).energies))[0] > 0.02
    assert ours.get_potential_energy(atoms) == pytest.approx(theirs.get_potential_energy(atoms), abs=0.01)


@pytest.mark.parametrize(
    ("selection", "options", "message"),
    [
        (range(6), {}, "multiple or conjugated"),
        (range(1, 12), {}, "bond to hydrogen"),
        (range(12), {"charge": 2}, "charge"),
    ],
)
def test_a_bad_boundary_or_charge_is_refused(system, selection, options, message):
    with pytest.raises(BadInput, match=message):
        QMMM(selection, SSR(**CHEAP, **options), system).get_states(system.atoms)


def test_a_trajectory_in_a_droplet_conserves_energy():
    molecule = formaldehyde()
    molecule.calc = SSR(state=1, **CHEAP)
    atoms = water_droplet(molecule, 12, equilibration=200 * units.fs, rng=0)
    start, dynamics = atoms.get_total_energy(), SurfaceHopping(atoms, 0.25 * units.fs, rng=0)
    errors = [atoms.get_total_energy() - start for _ in dynamics.irun(16)]
    assert np.abs(errors).max() < 0.01 and atoms.get_distance(4, 5) == pytest.approx(0.9572, abs=1e-7)


def test_commands_carry_a_droplet_from_the_minimum_to_a_spectrum(command):
    formaldehyde().write("start.xyz")
    level = "--xc hf --basis sto-3g --active n-pi"
    minimum = command(f"optimize start.xyz --water 6 --mobile 0 {level} -o minimum.xyz")
    assert minimum["provenance"]["calculator"]["environment"]["selection"] == "0-3"
    assert command("energy minimum.xyz --like minimum.xyz")["energies"] == pytest.approx(
        minimum["energies"], abs=1e-4
    )
    command("sample minimum.xyz --like minimum.xyz -n 2 --mobile all --select window --states S1")
    assert command("hop samples --like samples --time 1.5 --snapshot-interval 1")["status"] == {"finished": 2}
    assert command("report ensemble --plot-hops")["largest_drift"] < 0.05
    command("spectrum ensemble")


def test_commands_take_a_force_field(command, pdb, system):
    atoms, calc = system.atoms, QMMM(AMIDE, SSR(**CHEAP), system)
    calc.constrain(atoms)
    given = "amide.pdb --qm 4-7 --force-field amber14-all.xml --force-field amber14/tip3p.xml"
    given += " --xc hf --basis sto-3g --active n-pi"
    assert command(f"energy {given}")["energies"] == pytest.approx(calc.get_states(atoms).energies, abs=1e-6)
    relaxed = command(f"optimize {given} --mobile 0 --fmax 0.1")
    again = command("energy optimized.xyz --like optimized.xyz")
    assert again["energies"] == pytest.approx(relaxed["energies"], abs=1e-4)
    assert "--qm" in command("energy optimized.xyz@0 --water 3", 1) + command("energy amide.pdb --wall 9", 1)
