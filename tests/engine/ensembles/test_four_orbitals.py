"""The figures, in Eh, are those of an independent prototype that was checked against REKS Studio."""

import numpy as np
import pytest
from ase import Atoms
from ase.units import Hartree
from geometries import SMALL, ethylene, two_bonds

from ase_reks import SSR, BadInput


def chain(*places):
    return Atoms("H4", [(0, 0, z) for z in places])


@pytest.mark.parametrize(
    ("atoms", "options", "singlets", "triplets"),
    [
        (
            two_bonds(),
            {"xc": "hf", "basis": "6-31g"},
            [-4.908785188, -4.776464545, -4.576904024, -4.511770484],
            [-4.846372323, -4.818934456],
        ),
        (
            chain(0, 0.9, 1.8, 2.7),
            {"xc": "hf", "basis": "sto-3g"},
            [-2.158001014, -1.581968269, -1.556639673, -1.242219471],
            [-1.862635397, -1.634089352],
        ),
        (
            chain(0, 1.5, 3.1, 4.5),
            {"basis": "6-31g", "grid": (75, 302)},
            [-2.124670484, -1.948411071, -1.910611063, -1.819376405],
            [-2.047348152, -1.994018475],
        ),
    ],
    ids=["HeH4", "H4 minimal", "H4 with a functional"],
)
def test_energies(atoms, options, singlets, triplets):
    states, tolerance = SSR(method="SSR(4,4)", density_fit=False, **options).get_states(atoms), 1e-6
    tolerance *= 1 if options.get("xc") == "hf" else 10
    assert states.energies / Hartree == pytest.approx(singlets, abs=tolerance)
    assert states.triplet_energies[:2] / Hartree == pytest.approx(triplets, abs=tolerance)


def test_a_stretched_double_bond_is_found_and_can_be_named():
    atoms = ethylene(cc=2.2)
    found = SSR(method="SSR(4,4)", **SMALL).get_states(atoms)
    assert found.character == "π→π* and σ→σ*"
    named = SSR(method="SSR(4,4)", active=["pi-pi*", {"bond": (0, 1), "kind": "sigma"}], **SMALL)
    assert named.get_states(atoms).energies == pytest.approx(found.energies, abs=1e-5)


def test_hexatriene_keeps_its_symmetry():
    """Two separate halves would have a lower ensemble energy, and no dark state."""
    carbons = [(0.59, 0.31), (1.88, -0.35), (3.06, 0.27)]
    hydrogens = [(0.59, 1.40), (1.87, -1.44), (3.99, -0.28), (3.12, 1.35)]
    atoms = Atoms("C3H4" * 2, [(s * x, s * y, 0) for s in (1, -1) for x, y in carbons + hydrogens])
    states = SSR(method="SSR(4,4)", basis="3-21g", grid=(20, 50), conv_tol=1e-5).get_states(atoms)
    assert (
        "C0 p" in states.describe_active().splitlines()[1]
        and "C7 p" in states.describe_active().splitlines()[1]
    )
    assert states.energies[2] - states.energies[1] < 1.2


def test_hot_butadiene_keeps_its_two_pi_pairs():
    """One pairing has no stationary point, and slides down to a lower solution with a σ orbital."""
    carbons = [(0.004, -0.004, 0.02), (1.186, 0.613, 0.011), (2.494, -0.018, -0.022), (3.599, 0.563, 0.001)]
    hydrogens = [(-0.245, -1.103, -0.131), (1.106, 1.652, -0.033), (2.498, -1.017, -0.014)]
    hydrogens += [(3.782, 1.592, 0.037), (-0.84, 0.55, -0.078), (4.476, -0.006, 0.023)]
    calc = SSR(method="SSR(4,4)", basis="6-31g", grid=(30, 110), conv_tol=1e-4)
    assert calc.get_states(Atoms("C4H6", carbons + hydrogens)).character == "π→π* and π→π*"


def test_a_change_of_pairing_is_reported():
    one, other = (
        SSR(method="SSR(4,4)", xc="hf", basis="sto-3g", active=order).get_states(chain(0, 0.9, 1.8, 2.7))
        for order in ((0, 1, 2, 3), (0, 1, 3, 2))
    )
    assert "changed partners" in other.change_from(one) and one.change_from(one) is None


def test_stored_orbitals_continue_and_do_not_start_a_pair(tmp_path):
    calc = SSR(method="SSR(4,4)", **SMALL)
    states = calc.get_states(two_bonds())
    calc.save_orbitals(tmp_path / "four.npz")
    again, pair = SSR(method="SSR(4,4)", **SMALL), SSR(**SMALL)
    for other in (again, pair):
        other.load_orbitals(tmp_path / "four.npz")
    assert states.overlap(again.get_states(two_bonds())) == pytest.approx(np.eye(4), abs=1e-6)
    with pytest.raises(BadInput, match="cannot start SSR"):
        pair.get_states(two_bonds())


def test_densities_and_dyson_orbitals():
    atoms, step = two_bonds(), 1e-3
    states = SSR(method="SSR(4,4)", **SMALL).get_states(atoms)
    ahead, behind = (
        SSR(method="SSR(4,4)", field=(0, 0, s), **SMALL).get_states(atoms) for s in (step, -step)
    )
    dipoles = [states.dipole(i)[2] for i in range(4)]
    assert dipoles == pytest.approx((behind.energies - ahead.energies) / (2 * step), abs=1e-4)
    roots = states.ionization(0)
    assert roots.strengths.sum() == pytest.approx(3, abs=0.1)
    assert 8 < roots.energies[roots.strengths > 0.2][0] < 14
