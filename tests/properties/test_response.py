import numpy as np
import pytest
from geometries import SMALL, crooked_ethylene, diradical, stretched_water

from ase_reks import SSR


@pytest.mark.parametrize(
    ("molecule", "method"),
    [(crooked_ethylene, "SSR(3,2)"), (diradical, "smooth"), (stretched_water, "SSR(4,4)")],
)
def test_the_response_dipole_is_the_overlaps_derivative_by_a_field(molecule, method):
    calc, step, along = SSR(method=method, **SMALL), 1e-3, np.array([0.48, -0.6, 0.64])
    states, overlaps = calc.get_states(molecule()), []
    for sign in (1, -1):
        calc.set(field=sign * step * along)
        overlaps.append(states.overlap(calc.get_states(molecule()))[0, 1])
    expected = (states.energies[0] - states.energies[1]) * (overlaps[0] - overlaps[1]) / (2 * step)
    assert abs(expected) > 0.01
    assert states.transition_dipole(0, 1, response=True) @ along == pytest.approx(expected, abs=2e-4)
    assert states.transition_dipole(0, 1) @ along != pytest.approx(expected, abs=1e-3)
