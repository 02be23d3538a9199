"""The driver against other programs, on the models that all of them use."""

import mudslide
import numpy as np
import pytest
from ase import units
from ase.calculators.fd import calculate_numerical_forces
from dynamics_models import Draws, triatomic

from ase_reks import SurfaceHopping
from ase_reks.dynamics.models import ShinMetiu, Tully, particle

THEIR_MODELS = ("TullySimpleAvoidedCrossing", "TullyDualAvoidedCrossing", "TullyExtendedCouplingReflection")


@pytest.mark.parametrize("calc", [Tully(1), Tully(2), Tully(3), ShinMetiu(), None])
def test_model_derivatives_match_differences(calc):
    atoms = particle(-0.7, 0, 2000) if calc else triatomic(0)
    atoms.calc = calc or atoms.calc
    atoms.calc.set(state=1)
    assert atoms.get_forces() == pytest.approx(calculate_numerical_forces(atoms, 1e-5), abs=1e-6)
    here = atoms.calc.get_states(atoms)
    atoms.positions[0, 0] += 1e-6
    overlap = here.overlap(atoms.calc.get_states(atoms))
    assert overlap[0, 1] * np.sign(overlap[1, 1]) / 1e-6 == pytest.approx(here.coupling(0, 1)[0, 0], rel=1e-3)


@pytest.mark.parametrize(("model", "momentum", "edge"), [(1, 15, 4), (2, 30, 8), (3, 10, 10)])
def test_tully_trajectories_are_mudslides_for_the_same_random_numbers(model, momentum, edge):
    dt, agreed, hopped = 0.05 * 2000 / momentum, 0, 0
    for seed in range(10):
        numbers = np.random.default_rng(seed).random(3000)
        theirs = mudslide.SurfaceHoppingMD(
            getattr(mudslide.models, THEIR_MODELS[model - 1])(),
            [-edge],
            [momentum / 2000],
            0,
            dt=dt,
            bounds=[-edge, edge],
            hopping_method="instantaneous",
            zeta_list=numbers,
        )
        theirs.simulate()
        atoms = particle(-edge, momentum, 2000)
        atoms.calc = Tully(model)
        ours = SurfaceHopping(atoms, dt * units.AUT, rng=Draws(numbers), decoherence="none")
        ours.run(theirs.nsteps)
        hopped += any(event.kind == "hop" for event in ours.events)
        agreed += (
            ours.state == theirs.state
            and abs(atoms.positions[0, 0] / units.Bohr - theirs.position[0]) < 0.05
            and abs(ours.populations[0] - theirs.rho[0, 0].real) < 0.01
        )
    assert hopped >= 2
    assert agreed >= 9  # A random number may fall between the two programs' discrete probabilities.


@pytest.mark.parametrize(
    ("decoherence", "propagator", "expected"),  # from PyUNIxMD's examples
    [
        ("none", "coupling", (0.00244, 0.83107, 0.80356, 0.80236)),
        ("shxf", "overlap", (0.00244, 0.83952, 0.93407, 0.99999)),
    ],
)
def test_shin_metiu_populations(decoherence, propagator, expected):
    atoms = particle(-4, 0, 1836)
    atoms.calc = ShinMetiu(state=1)
    assert atoms.calc.get_states(atoms).energies / units.Hartree == pytest.approx([-0.21359101, -0.17271176])
    rng = Draws([1] * 1114 + [0])
    dyn = SurfaceHopping(atoms, 0.5 * units.AUT, rng=rng, decoherence=decoherence, propagator=propagator)
    for step, population in zip((800, 1200, 1600, 2890), expected, strict=True):
        dyn.run(step - dyn.nsteps)
        assert dyn.populations[0] == pytest.approx(population, abs=0.005)
    assert [(event.kind, event.step) for event in dyn.events] == [("hop", 1115)]
