"""Figures from other programs. Energies are in Eh."""

import numpy as np
import pytest
from ase import Atoms
from ase.units import Hartree
from geometries import crooked_ethylene, ethylene
from scipy.spatial.transform import Rotation

from ase_reks import SSR

EXACT = {"cart": True, "density_fit": False}
PERPENDICULAR = Atoms(
    "C2H4",
    [
        (0, 0, 0.665),
        (0, 0, -0.665),
        (0, 0.92084, 1.2313),
        (0, -0.92084, 1.2313),
        (0.92084, 0, -1.2313),
        (-0.92084, 0, -1.2313),
    ],
)


@pytest.mark.parametrize(
    ("formula", "distance", "method", "s1"),
    [
        ("H2", 1.5, "SSR(2,2)", -0.66248266),
        ("LiH", 3.0, "SSR(2,2)", -7.86080546),
        ("LiH", 3.0, "SSR(3,2)", -7.86151206),
    ],
)
def test_diatomics_match_openqp_and_gamess(formula, distance, method, s1):
    calc = SSR(method=method, xc="hf", basis="6-31g**", state=1, **EXACT)
    assert calc.get_potential_energy(
        Atoms(formula, [(0, 0, 0), (0, 0, distance)])
    ) / Hartree == pytest.approx(s1, abs=2e-7)


def test_water_matches_openqp_and_gamess():
    calc = SSR(method="SSR(2,2)", grid=(96, 302), state=1, **EXACT)
    water = Atoms("OH2", [(0, 0, 0), (1, 0.5, 0), (-1, 0.5, 0)])
    assert calc.get_potential_energy(water) / Hartree == pytest.approx(-76.08112886, abs=5e-6)


def test_perpendicular_ethylene_matches_reks_studio():
    states = SSR(grid=(75, 302), **EXACT).get_states(PERPENDICULAR)
    assert states.ensemble_energy / Hartree == pytest.approx(-78.36439427, abs=5e-6)
    assert states.occupations == pytest.approx([1, 1], abs=1e-4)


def test_its_higher_localised_solution_matches_too():
    calc = SSR(field=(0, 0, 2.0), grid=(30, 110), **EXACT)  # the field makes it the lower one
    calc.get_states(PERPENDICULAR)
    calc.set(field=None, grid=(75, 302))
    states = calc.get_states(PERPENDICULAR)
    assert states.ensemble_energy / Hartree == pytest.approx(-78.353499, abs=5e-6)
    assert states.occupations == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_perpendicular_ethylene_is_delocalised_in_any_orientation_and_order(seed):
    rng = np.random.default_rng(seed)
    atoms = PERPENDICULAR[rng.permutation(6)]
    atoms.positions = Rotation.random(rng=rng).apply(atoms.positions)
    states = SSR(cart=True).get_states(atoms)
    assert states.occupations == pytest.approx([1, 1], abs=1e-2)
    assert states.ensemble_energy / Hartree == pytest.approx(
        -78.3644, abs=2e-4
    )  # the localised one is 0.011 higher


# From an independent implementation that evaluates each microstate as a stock PySCF UKS determinant:
# E_SA, n_a, the three SSR(3,2) energies, the triplet, and the two SSR(2,2) energies.
FUNCTIONALS = {
    "bhandhlyp": (
        -78.3706057,
        1.87910,
        -78.4367678,
        -78.3063672,
        -78.2297653,
        -78.3959157,
        -78.4367658,
        -78.3044457,
    ),
    "hf": (
        -77.8674952,
        1.99999,
        -77.9418844,
        -77.8094524,
        -77.6016461,
        -77.9106044,
        -77.9337321,
        -77.8012584,
    ),
    "svwn": (
        -77.6779775,
        1.99491,
        -77.7314818,
        -77.6245086,
        -77.5537713,
        -77.6768306,
        -77.7314818,
        -77.6244733,
    ),
    "pbe": (
        -78.3270321,
        1.97807,
        -78.3830199,
        -78.2710452,
        -78.2016510,
        -78.3342236,
        -78.3830199,
        -78.2710444,
    ),
    "camb3lyp": (
        -78.3798046,
        1.92761,
        -78.4420000,
        -78.3178827,
        -78.2482303,
        -78.3956309,
        -78.4419999,
        -78.3176092,
    ),
    "lrc-wpbeh": (
        -78.3461160,
        1.91030,
        -78.4088320,
        -78.2835739,
        -78.2151336,
        -78.3643055,
        -78.4088320,
        -78.2833999,
    ),
    "tpssh": (
        -78.4436152,
        1.90495,
        -78.5058265,
        -78.3814503,
        -78.3151226,
        -78.4619696,
        -78.5058265,
        -78.3814039,
    ),
}


@pytest.mark.parametrize("xc", FUNCTIONALS)
def test_functionals(xc):
    ensemble, occupation, *energies = FUNCTIONALS[xc]
    calc = SSR(xc=xc, density_fit=False, grid=(75, 302))
    three, memory = calc.get_states(crooked_ethylene()), calc.snapshot()
    calc.set(method="SSR(2,2)")
    calc.restore(memory)
    found = [
        three.ensemble_energy,
        *three.energies,
        three.triplet_energy,
        *calc.get_states(crooked_ethylene()).energies,
    ]
    assert np.array(found) / Hartree == pytest.approx([ensemble, *energies], abs=5e-6)
    assert three.occupations[0] == pytest.approx(occupation, abs=2e-5)


def test_the_valence_state_is_found_in_a_diffuse_basis():
    """Kazaryan, Heuver and Filatov, J. Phys. Chem. A 112, 12980 (2008): 7.48 eV."""
    calc = SSR(method="SA-REKS(2,2)", basis="6-311+G(3df,2p)", grid=(40, 110))
    assert np.diff(calc.get_states(ethylene(0, 1.325, 1.082, 121.75)).energies) == pytest.approx(
        [7.48], abs=0.05
    )
