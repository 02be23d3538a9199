import numpy as np
import pytest
from ase.optimize import BFGS
from path_models import Funnel, WithTriplet, particle

from ase_reks import BadInput, ConicalIntersection, find_intersection, find_path
from ase_reks.paths import find_minimum, scan_geometries

# The triplet is 1 + (x - 1)² + y² + (z - 0.5)² and S0 is 2x² + y² + (z - 0.5)², so they meet at x = √3 - 1.
CROSSING = [np.sqrt(3) - 1, 0, 0.5]


@pytest.mark.parametrize("x", [0.1, 1.6], ids=["from above S0", "from below S0"])
def test_the_lowest_crossing_with_the_triplet(x):
    found = find_intersection(particle(x, 0.4, -0.3, calc=WithTriplet()), states=("T1", 0), fmax=1e-4)
    assert found.converged and found.states == (0, "T1") and found.gap < 1e-3
    assert found.atoms.positions[0] == pytest.approx(CROSSING, abs=1e-3)
    assert found.energy == pytest.approx(2 * CROSSING[0] ** 2, abs=2e-3)
    assert found.cone.topography == "peaked, no coupling"
    assert list(found.history.table())[2:5] == ["S0 (eV)", "S1 (eV)", "T1 (eV)"]

    atoms = particle(x, 0.4, -0.3, calc=WithTriplet())
    assert BFGS(ConicalIntersection(atoms, (0, "T1")), logfile=None).run(fmax=1e-3, steps=100)
    assert atoms.positions[0] == pytest.approx(CROSSING, abs=1e-3)


def test_minima_bands_and_scans_follow_the_triplet_through_the_singlets(tmp_path):
    calc = WithTriplet(state="T1")
    for _ in range(2):
        found = find_minimum(particle(0, 0.4, 0, calc=calc), fmax=1e-4, restart=tmp_path / "restart.npz")
        assert found.energy == pytest.approx(1) and "cusp" not in found.message
    frames = [particle(x, 0, 0.5) for x in (0, 0.25, 0.5, 0.75, 1)]
    for profile in (scan_geometries(frames, calc), find_path(frames[0], frames[-1], calc, 5)):
        x = np.array([image.positions[0, 0] for image in profile.images])
        assert profile.state_energies == pytest.approx(1 + (x - 1) ** 2)
        assert profile.energies[:, 0] == pytest.approx(2 * x**2)
        assert [image.get_potential_energy() for image in profile.images] == pytest.approx(1 + (x - 1) ** 2)


def test_a_calculator_without_a_triplet_is_refused():
    with pytest.raises(BadInput, match="no state T1"):
        find_intersection(particle(1, 1, 1, calc=Funnel()), (0, "T1"))
