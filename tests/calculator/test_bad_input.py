import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import InputError, SCFError
from geometries import HF, diradical, displaced

from ase_reks import SSR


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bassis": "6-31g"}, "did you mean 'basis'"),
        ({"method": "SSR(6,6)"}, "one of REKS"),
        ({"basis": "6-31q*"}, "unknown basis"),
        ({"basis": {"Xx": "6-31g"}}, "element symbols"),
        ({"xc": "b3lip"}, "unknown functional 'b3lip'"),
        ({"xc": ""}, "functional"),
        ({"xc": "wb97x-v"}, "'wb97x-v'.*non-local"),
        ({"xc": "svwn-d3bj"}, "parameters"),
        ({"xc": "wB97XD"}, "dispersion"),
        ({"xc": "B97-D"}, "dispersion"),
        ({"basis": "6-31G(x)"}, "unknown basis"),
        ({"xc": "B2PLYP"}, "double hybrid"),
        ({"xc": "mgga_x_br89,"}, "Laplacian"),
        ({"xc": "gga_x_lb,"}, "without an energy"),
        ({"state": 3}, "state"),
        ({"state": -1}, "state"),
        ({"state": 2, "method": "SSR(2,2)"}, "out of range"),
        ({"weight": 1.5}, "weight"),
        ({"delta": float("nan")}, "delta"),
        ({"charge": 0.5}, "whole number"),
        ({"track": "character"}, "'energy' or 'overlap'"),
        ({"grid": (50, 200)}, "angular points among"),
        ({"field": (0, 1)}, "three finite numbers"),
        ({"active": ("HOMO", "HOMO")}, "two different"),
        ({"active": ("HOMO", "SOMO")}, "cannot read"),
        ({"cart": "yes"}, "True or False"),
    ],
    ids=str,
)
def test_options_are_refused_at_once_and_change_nothing(options, message):
    calc = SSR()
    with pytest.raises(InputError, match=message):
        calc.set(max_cycles=7, **options)
    assert calc.todict() == SSR.default_parameters


def h2(distance=0.8, **extra):
    return Atoms("H2", [(0, 0, 0), (0, 0, distance)], **extra)


@pytest.mark.parametrize(
    ("atoms", "options", "message"),
    [
        (Atoms(), {}, "0 atoms"),
        (Atoms("H" * 1000), {}, "1 to 500"),
        (Atoms("H"), {}, "odd number of electrons"),
        (h2(), {"charge": 2}, "0 electrons"),
        (Atoms("He"), {"basis": "sto-3g"}, "larger basis"),
        (h2(pbc=True, cell=[5, 5, 5]), {}, "periodic"),
        (h2(0.01), {}, "on top of each other"),
        (h2(np.nan), {}, "NaN"),
        (h2(info={"charge": "plus"}), {}, "not a whole number"),
        (h2(charges=[0.3, 0]), {}, "initial charges"),
        (Atoms("XHe", [(0, 0, 0), (0, 0, 1)]), {}, "only the elements"),
        (Atoms("Xe"), {}, "no functions for Xe"),
        (Atoms("Xe"), {"basis": "def2-svp"}, "set ecp='def2-svp'"),
        (h2(), {"ecp": "nonsense"}, "unknown core potential"),
        (h2(), {"basis": {"C": "6-31g"}}, "no basis is given for H"),
        (h2(), {"active": ("HOMO-1", "LUMO")}, "one occupied orbital"),
        (h2(), {"max_memory": 100}, r"needs about \d+ MB"),
    ],
)
def test_molecules_are_refused(atoms, options, message):
    with pytest.raises(InputError, match=message):
        SSR(**options).get_potential_energy(atoms)


def test_states_are_checked():
    states = SSR(**HF).get_states(h2())
    for call in (lambda: states.forces(3), lambda: states.coupling(0, -1), lambda: states.dipole(1.0)):
        with pytest.raises(InputError, match="out of range"):
            call()
    with pytest.raises(InputError, match="same atoms"):
        states.overlap(SSR(**HF).get_states(diradical()))


def test_no_convergence_raises_and_the_calculator_stays_usable():
    atoms, calc = diradical(), SSR(**HF)
    calc.get_forces(atoms)
    moved = displaced(atoms, [[0.2, 0, 0], [0, 0.1, 0], [0, 0, 0], [0, 0, 0]])
    calc.set(max_cycles=1)
    for _ in range(2):
        with pytest.raises(SCFError, match="did not converge in 1 cycles"):
            calc.get_potential_energy(moved)
    calc.set(max_cycles=100)
    assert calc.get_potential_energy(moved) == pytest.approx(SSR(**HF).get_potential_energy(moved), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("xc", ["bhandhlyp", "BH&HLYP", "BHHLYP", "BHandHLYP"]),
        ("xc", ["lrc-wpbeh", "ωPBEh", "wPBEh", "LRC-ωPBEh"]),
        ("xc", ["lc_wpbe", "LC-ωPBE"]),
        ("xc", ["pbe0", "PBE1PBE"]),
        ("state", [1, "S1"]),
        ("basis", ["6-31g*", "6-31G(d)", "6-31G*"]),
        ("method", ["SSR(3,2)", "ssr32", "ssr(3, 2)"]),
    ],
)
def test_names_as_chemists_write_them(name, spellings):
    assert {SSR(**{name: spelling}).parameters[name] for spelling in spellings} == {spellings[0]}
