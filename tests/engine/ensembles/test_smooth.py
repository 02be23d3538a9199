"""The figures are those of an independent prototype of the method."""

import pytest
from ase import Atoms
from geometries import crooked_ethylene, ethylene

from ase_reks import SSR


def test_lithium_hydride():
    calc = SSR(method="smooth", xc="hf", basis="6-31g**", density_fit=False)
    states = calc.get_states(Atoms("LiH", [(0, 0, 0), (0, 0, 3)]))
    assert states.ensemble_energy == pytest.approx(-214.207476, abs=1e-3)
    assert states.energies == pytest.approx([-215.410711, -213.81386, -202.611482], abs=1e-3)
    assert states.forces(1)[0, 2] == pytest.approx(0.87185, abs=1e-3)


def test_ethylene_with_no_symmetry():
    states = SSR(method="smooth").get_states(crooked_ethylene())
    assert states.ensemble_energy == pytest.approx(-2132.332757, abs=1e-3)
    assert states.energies == pytest.approx([-2134.628397, -2130.548818, -2128.288402], abs=1e-3)


def test_ethylene_at_right_angles():
    """The prototype stayed on a saddle point 3e-6 eV higher, whose S1 and S2 are split by 13 meV less."""
    states = SSR(method="smooth").get_states(ethylene(90, cc=1.40, ch=1.09, hcc=122))
    assert -2132.301471 - 1e-5 < states.ensemble_energy < -2132.301471
    assert [states.energies[0], states.energies[1:].mean()] == pytest.approx(
        [-2133.981169, -2130.814263], abs=1e-3
    )
