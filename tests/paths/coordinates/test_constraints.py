"""Each of ASE's constraints gives the minimum that a general minimiser finds, or is refused."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT
from ase.constraints import (
    ExternalForce,
    FixAtoms,
    FixBondLength,
    FixBondLengths,
    FixCartesian,
    FixCom,
    FixedLine,
    FixedMode,
    FixedPlane,
    FixInternals,
    FixScaled,
    FixSubsetCom,
    Hookean,
    MirrorForce,
    MirrorTorque,
)
from scipy.optimize import minimize

from ase_reks import SSR, BadInput, find_path, scan
from ase_reks.dynamics import RigidBonds
from ase_reks.paths import find_minimum

START = np.array([(0, 0, 0), (2.5, 0, 0), (1.2, 2.2, 0.1), (1.1, 0.7, 1.7)])
MODE = np.random.default_rng(0).normal(size=(4, 3))


def cluster(*constraints, positions=START):
    return Atoms("Cu2AgAu", positions, calculator=EMT(), constraint=list(constraints))


def distance(a, b):
    return lambda atoms: [atoms.get_distance(a, b)]


CASES = {
    "a spring to a point, against a fixed atom": (
        [Hookean(1, (5, 1, 0), k=0.3, rt=0.5), FixAtoms([0])],
        lambda atoms: atoms.positions[0],
    ),
    "a spring to a point": ([Hookean(0, (2, 0, 0), k=5, rt=0.5)], None),
    "a spring to a plane": ([Hookean(3, (0, 0, 1, -1), k=2)], None),
    "a spring between atoms": ([Hookean(0, 1, k=2, rt=1.9)], None),
    "a force": ([ExternalForce(0, 1, 0.5)], None),
    "an atom, then its bond": (
        [FixAtoms([1]), FixBondLength(0, 1)],
        lambda atoms: [*atoms.positions[1], atoms.get_distance(0, 1)],
    ),
    "a bond, then its atom": (
        [FixBondLength(0, 1), FixAtoms([1])],
        lambda atoms: [*atoms.positions[1], atoms.get_distance(0, 1)],
    ),
    "a bond counted from the end": ([RigidBonds([(0, -1)])], distance(0, 3)),
    "lines": (
        [FixedLine([0, 1], (0, 1, 0))],
        lambda atoms: atoms.positions[:2, ::2].ravel(),
    ),
    "planes": ([FixedPlane([0, 1, 2, 3], (0, 0, 1))], lambda atoms: atoms.positions[:, 2]),
    "axes": ([FixCartesian([0, 1, 2, 3], (False, True, False))], lambda atoms: atoms.positions[:, 1]),
    "the centre": ([FixCom()], Atoms.get_center_of_mass),
    "a part's centre and an atom": (
        [FixSubsetCom([0, 3]), FixAtoms([1])],
        lambda atoms: [*atoms.get_center_of_mass(indices=[0, 3]), *atoms.positions[1]],
    ),
    "a mode": ([FixedMode(MODE)], lambda atoms: [np.vdot(MODE, atoms.positions)]),
    "an angle and an atom": (
        [FixInternals(angles_deg=[[None, [0, 3, 1]]]), FixAtoms([0])],
        lambda atoms: [atoms.get_angle(0, 3, 1) / 50, *atoms.positions[0]],
    ),
}


@pytest.mark.parametrize("constraints, kept", CASES.values(), ids=CASES)
def test_a_search_ends_on_the_constrained_minimum(constraints, kept):
    springs = [c for c in constraints if hasattr(c, "adjust_potential_energy")]

    def at(x):
        return cluster(*springs, positions=x.reshape(-1, 3))

    def energy(x):
        atoms = at(x)
        return atoms.get_potential_energy(), -atoms.get_forces().ravel()

    def violation(x):
        return np.subtract(kept(at(x)), kept(at(START)))

    equations = [{"type": "eq", "fun": violation}] if kept else []
    atoms = cluster(*constraints)
    assert find_minimum(atoms, fmax=1e-3).converged
    nearby = (atoms.positions + 0.05 * MODE).ravel()
    best = minimize(energy, nearby, jac=True, method="SLSQP", constraints=equations, tol=1e-9)
    assert best.success
    assert energy(atoms.positions)[0] == pytest.approx(best.fun, abs=2e-5)
    assert not kept or violation(atoms.positions) == pytest.approx(0, abs=1e-6)


def test_a_spring_to_a_point_pulls_the_whole_molecule():
    calc = SSR(xc="hf", basis="sto-3g")
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 0.74)], calculator=calc)
    atoms.set_constraint(Hookean(0, (2, 0, 0), k=5, rt=0.5))
    assert find_minimum(atoms).converged
    assert atoms.get_potential_energy() == pytest.approx(-30.41, abs=0.01)
    assert np.abs(atoms.get_forces()).max() < 0.01


@pytest.mark.parametrize(
    "constraints, cause",
    [
        ([MirrorForce(0, 1, max_dist=4)], "MirrorForce changes the forces"),
        ([MirrorTorque(2, 0, 1, 3)], "MirrorTorque changes the forces"),
        ([FixScaled([0])], "needs a cell"),
        ([FixBondLengths([(0, 1), (1, 2), (0, 2)], bondlengths=[2, 2, 5])], "contradict|keep"),
    ],
)
def test_what_has_no_minimum_is_refused(constraints, cause):
    with pytest.raises(BadInput, match=cause):
        find_minimum(cluster(*constraints))
    with pytest.raises(BadInput, match=cause):
        scan(cluster(*constraints), "bond", (0, 3), [2.4], relax=True)
    with pytest.raises(BadInput, match=f"{cause}|breaks"):
        find_path(cluster(*constraints), cluster(positions=START * [1, 1, -1]), EMT())


def test_atoms_that_are_all_fixed_are_at_their_minimum():
    assert find_minimum(cluster(FixAtoms(range(4)))).steps == 0
