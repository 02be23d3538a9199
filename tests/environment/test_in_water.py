"""QMMM with ASE's water models, on a model molecule."""

import copy
import json
import pickle

import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.emt import EMT
from ase.calculators.qmmm import LJInteractions, LJInteractionsGeneral
from ase.calculators.tip3p import TIP3P, epsilon0, sigma0
from ase.calculators.tip4p import TIP4P
from ase.constraints import FixAtoms
from environment_models import (
    TwoStates,
    assert_derivatives,
    directions,
    formaldehyde,
    slope,
    solvated,
    with_waters,
)

from ase_reks import QMMM, BadInput
from ase_reks.environment import LennardJones
from ase_reks.protocol.settings import physics

QUANTUM, WATERS = slice(0, 4), slice(4, None)


def qmmm(selection=QUANTUM, mmcalc=None, interaction=None, **options):
    molecule = formaldehyde()
    interaction = interaction or LennardJones.by_element(molecule)
    return QMMM(selection, TwoStates(molecule), mmcalc or TIP3P(), interaction, **options)


def boxed():
    atoms = with_waters(solvated(5), [[-4.9, -2.0, -1.5], [7.5, 5.0, 6.0]], seed=1)
    atoms.cell, atoms.pbc = [12.0, 12.5, 13.0], True
    return atoms


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (solvated(), {}),
        (solvated(), {"mmcalc": TIP4P(), "wall": 3.5}),
        (solvated(), {"cutoff": 5.6}),
        (boxed(), {}),
    ],
    ids=["droplet", "virtual sites and wall", "cutoff", "box"],
)
def test_derivatives_match_differences_and_sum_to_zero(atoms, options):
    calc = qmmm(**options)
    assert_derivatives(calc, atoms, QUANTUM, WATERS)
    states = calc.get_states(atoms)
    gap = states.energies[1] - states.energies[0]
    np.testing.assert_allclose(states.branching_vector(0, 1), gap * states.coupling(0, 1), atol=1e-12)
    for vector in (states.forces(0), states.forces(1), states.coupling(0, 1)):
        np.testing.assert_allclose(vector.sum(axis=0), 0, atol=1e-11)
        if not atoms.pbc.any():
            np.testing.assert_allclose(np.cross(atoms.positions, vector).sum(axis=0), 0, atol=1e-10)

    model = states.environment_model(1)
    (direction,) = directions(atoms, slice(None))
    expected = slope(lambda moved: model(moved.positions)[0], atoms, direction)
    assert -np.vdot(model(atoms.positions)[1], direction) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("atoms", [solvated(5), boxed()], ids=["free", "box"])
@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 0]], ids=["OHH", "HHO"])
def test_the_classical_terms_are_those_of_ase(atoms, order):
    atoms = atoms[[0, 1, 2, 3, *np.arange(4, len(atoms)).reshape(-1, 3)[:, order].ravel()]]
    own, waters = LennardJones.by_element(formaldehyde()), atoms[WATERS]
    mixed = zip("COH", np.sqrt(own.epsilon * epsilon0), (own.sigma + sigma0) / 2, strict=False)
    pairs = LJInteractions({(symbol, "O"): values for symbol, *values in mixed})
    del pairs.parameters[8, 6], pairs.parameters[8, 1]  # ASE would give them to the QM oxygen too
    waters.calc = TIP3P(rc=5.9, width=2.0)
    between, on_region, on_waters = pairs.calculate(atoms[QUANTUM], waters, 0)
    for interaction in (own, pairs):
        states = qmmm(mmcalc=waters.calc, interaction=interaction).get_states(atoms)
        assert states.classical_energy == pytest.approx(waters.get_potential_energy() + between, abs=1e-12)
        expected = np.vstack([on_region, on_waters + waters.get_forces()])
        np.testing.assert_allclose(states._classical_forces, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    "interaction", [None, LJInteractionsGeneral(np.full(4, 3), np.full(4, 0.01), *np.eye(3)[[0, 0]], 4)]
)
def test_wrapping_and_shifting_a_box_change_nothing(interaction):
    atoms, calc = boxed(), qmmm(interaction=interaction)
    before = calc.get_states(atoms)
    for shift in ([0.0, 0.0, 0.0], [5.5, -20.0, 0.3]):
        moved = atoms.copy()
        moved.positions += shift
        moved.wrap()
        after = calc.get_states(moved)
        np.testing.assert_allclose(after.energies, before.energies, rtol=0, atol=1e-10)
        np.testing.assert_allclose(after.forces(1), before.forces(1), rtol=0, atol=1e-10)


def test_the_energy_is_continuous_where_a_water_changes_its_image():
    atoms, calc = boxed(), qmmm()
    atoms.positions[-3:] += (
        atoms.positions[:4].mean(axis=0) + [6, 0.1, 0.2] - atoms.positions[-3:].mean(axis=0)
    )
    direction = np.zeros((len(atoms), 3))
    direction[-3:, 0] = 1
    found = slope(lambda moved: calc.get_states(moved).energies[0], atoms, direction)
    assert found == pytest.approx(-np.vdot(calc.get_states(atoms).forces(0), direction), abs=1e-6)


def test_the_qm_atoms_may_stand_anywhere_and_be_named_in_any_way():
    atoms = solvated(2)
    expected = qmmm().get_states(atoms)
    order = [4, 5, 6, 7, 8, 9, 0, 1, 2, 3]
    for selection in ([9, 8, 7, 6], slice(6, None), slice(-4, None), np.arange(10) > 5, "6-8 9"):
        turned = atoms[order]
        turned.calc = qmmm(selection)
        assert turned.calc.quantum_atoms.tolist() == [6, 7, 8, 9]
        np.testing.assert_allclose(turned.get_forces(), expected.forces(0)[order], atol=1e-12)
        np.testing.assert_allclose(turned.get_charges()[:6], [-0.834, 0.417, 0.417] * 2)


def test_a_change_of_state_solves_nothing_and_any_other_change_does():
    atoms = solvated()
    atoms.calc = calc = qmmm()
    states = calc.get_states(atoms)
    for change in (calc.set, calc.qmcalc.set):
        for state in (1, 0):
            change(state=state)
            assert atoms.get_potential_energy() == states.energies[state]
            np.testing.assert_array_equal(atoms.get_forces(), states.forces(state))
    assert len(calc.qmcalc.solved) == 1 and calc.qmcalc.potential is None
    assert states.ensemble_energy == pytest.approx(states.energies.mean())
    assert not hasattr(states, "dipole")
    calc.qmcalc.set(gap=4.0)
    assert calc.get_states(atoms).energies[1] > states.energies[1] + 0.9


def test_copies_agree_and_the_parameters_tell_jobs_apart():
    atoms, calc = solvated(), qmmm()
    before = physics(calc)
    states = calc.get_states(atoms)
    assert physics(calc) == before and json.loads(json.dumps(calc.todict())) == calc.todict()
    for clone in (copy.deepcopy(calc), pickle.loads(pickle.dumps(calc))):
        clone.set(state=1)
        assert clone.get_potential_energy(atoms) == states.energies[1] and calc.state == 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(states)).forces(1), states.forces(1))
    others = [
        qmmm(slice(3, 7)),
        qmmm(mmcalc=TIP3P(rc=6)),
        qmmm(mmcalc=TIP4P(rc=5)),
        qmmm(interaction=LJInteractions({("O", "O"): (0.01, 3.0)})),
        qmmm(interaction=LJInteractions({("O", "O"): (0.01, 3.1)})),
        *(qmmm(**{name: 9.0}) for name in ("smearing", "cutoff", "wall")),
    ]
    assert len({json.dumps(physics(one)) for one in (calc, *others)}) == len(others) + 1


def test_the_regions_charge_is_its_own():
    atoms, calc = solvated(), qmmm()
    atoms.info["charge"] = 2
    with pytest.raises(BadInput, match="state the QM region's own charge"):
        calc.get_states(atoms)
    calc.set(charge=0)
    calc.get_states(atoms)
    calc.set(charge=None)
    atoms.set_initial_charges([1, 1] + [0] * 14)
    calc.get_states(atoms)
    assert calc.qmcalc.solved == [0, 2]


def test_constraints_freeze_whole_molecules_and_keep_the_others_rigid():
    atoms, calc = solvated(), qmmm()
    atoms.rattle(0.005)
    atoms.constraints = FixAtoms([0, 5])
    calc.constrain(atoms)
    rigid, fixed = atoms.constraints
    assert fixed.index.tolist() == [0, 4, 5, 6] and len(rigid.pairs) == 9
    assert atoms.get_distance(7, 8) == pytest.approx(0.9572, abs=1e-9)
    calc.constrain(atoms, mobile=3.0)
    assert atoms.constraints[1].index.tolist() == [0, 7, 8, 9, 13, 14, 15]
    calc.constrain(atoms, mobile=0)
    assert [c.index.tolist() for c in atoms.constraints] == [[0, *range(4, 16)]]


def test_lennard_jones_parameters_by_element():
    values = LennardJones.by_element(
        Atoms("OHCHSi", [[0, 0, 0], [1, 0, 0], [-1.4, 0, 0], [-2, 1, 0], [0, 4, 0]])
    )
    np.testing.assert_allclose(values.sigma * 2 ** (1 / 6), [3.3224, 1.2, 3.816, 2.918, 4.295], atol=1e-4)
    np.testing.assert_allclose(values.epsilon[[0, 4]] / (units.kcal / units.mol), [0.21, 0.402], atol=1e-6)


def changed(atom, position=None, **others):
    atoms = solvated()
    if position is not None:
        atoms.positions[atom] = position
    for name, value in others.items():
        setattr(atoms, name, value)
    return atoms


@pytest.mark.parametrize(
    ("options", "atoms", "message"),
    [
        ({}, with_waters(solvated(), [[1.3, 0, 0]]), "MM atom 16 .O. is on top of QM atom 1"),
        ({}, changed(5, [5.5, 0.8, 0.3]), "atoms 4 and 5 are 1.60 Å apart.*calc.constrain"),
        ({}, changed(5, [np.nan, 0, 0]), "atom 5 is NaN"),
        ({}, solvated() + solvated()[4:7], "two MM atoms in one place"),
        ({}, changed(0, pbc=True), "no cell"),
        ({}, changed(0, pbc=True, cell=[10, 10, 10]), "half the box, 5.0 Å, is too small"),
        ({}, changed(0, pbc=True, cell=[20, 20, 20, 80, 90, 90]), "rectangular"),
        ({"mmcalc": TIP3P(rc=7)}, boxed(), "rc=7 Å exceeds half the box"),
        ({"cutoff": 6.1}, boxed(), "at most 6.00"),
        ({"cutoff": 4}, solvated(), "too small for the QM region"),
        ({"wall": 6}, boxed(), "periodic"),
        ({"selection": range(5)}, solvated(), "whole waters.*atom 5"),
        ({"selection": range(7)}, solvated(), "for 4 QM atoms, but 7"),
        ({"selection": [0, 16]}, solvated(), "has atom 16"),
        ({"selection": []}, solvated(), "0 of the 16"),
        ({"selection": slice(None)}, solvated(), "16 of the 16"),
        ({"selection": [True] * 4}, solvated(), "mask of 4"),
    ],
)
def test_a_bad_system_is_refused_before_the_qm_calculation(options, atoms, message):
    calc = qmmm(**options)
    with pytest.raises(BadInput, match=message):
        calc.get_states(atoms)
    assert not calc.qmcalc.solved


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qmmm(4), "indices, a slice or a mask"),
        (lambda: qmmm([0.5]), "indices, a slice or a mask"),
        (lambda: qmmm(smearing=-1), "smearing must be"),
        (lambda: qmmm(mmcalc=EMT()), "no charges"),
        (lambda: QMMM([0], EMT(), TIP3P()), "get_states"),
        (lambda: QMMM([0], TwoStates(formaldehyde()), TIP3P()), "LennardJones.by_element"),
        (lambda: qmmm().set(cutoff=9), "make a new QMMM"),
        (lambda: qmmm().constrain(solvated(), mobile=-1), "mobile must be"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(BadInput, match=message):
        make()
