"""A restart file never answers for another job."""

import pytest
from ase import Atoms
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import LinearCombinationCalculator, SumCalculator
from ase.calculators.qmmm import SimpleQMMM
from ase.constraints import FixBondLengths, Hookean
from path_models import Valley, particle

from ase_reks import SSR, BadInput, find_path, scan
from ase_reks.paths import find_minimum


def ssr(basis="sto-3g"):
    return SSR(xc="hf", basis=basis)


def lj(sigma=0.5):
    return LennardJones(sigma=sigma, epsilon=0.01)


def stretch(calc, restart):
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 0.74)], calculator=calc)
    return scan(atoms, "bond", (0, 1), [0.7, 0.8], restart=restart)


def test_a_sum_is_known_by_its_parts(tmp_path):
    restart = tmp_path / "scan.npz"
    first = stretch(SumCalculator([ssr(), lj()]), restart)
    quantum, classical = first.provenance["calculator"]["parts"].values()
    assert (quantum["basis"], classical["sigma"]) == ("sto-3g", 0.5)
    assert stretch(SumCalculator([ssr(), lj()]), restart).energies == pytest.approx(first.energies)
    for other in ([ssr("6-31g"), lj()], [ssr(), lj(0.6)], [ssr()]):
        with pytest.raises(BadInput, match="differs in: .*parts"):
            stretch(SumCalculator(other), restart)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda k: LinearCombinationCalculator([EMT(), lj()], [1, k]), "weights"),
        (lambda k: SimpleQMMM([k], EMT(), lj(), lj()), "selection"),
    ],
)
def test_a_wrappers_own_arguments_count(make, cause, tmp_path):
    stretch(make(0), tmp_path / "scan.npz")
    with pytest.raises(BadInput, match=cause):
        stretch(make(1), tmp_path / "scan.npz")


class Secretive(Valley):
    lift = 0.0

    def matrix(self, positions):
        return [[super().matrix(positions)[0][0] + self.lift]]


@pytest.mark.parametrize(
    "job",
    [
        lambda calc, restart: find_minimum(particle(0.9, 0, 0, calc=calc), restart=restart),
        lambda calc, restart: find_path(particle(-1, 0, 0), particle(1, 0, 0), calc, 5, restart=restart),
    ],
    ids=["search", "band"],
)
def test_a_setting_that_nobody_can_read_shows_in_the_energy(job, tmp_path):
    job(Secretive(), tmp_path / "restart.npz")
    assert job(Secretive(), tmp_path / "restart.npz").converged
    other = Secretive()
    other.lift = 0.01
    with pytest.raises(BadInput, match=r"energy is now \+0.01 eV off"):
        job(other, tmp_path / "restart.npz")


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda atoms: atoms.set_constraint(FixBondLengths([(0, 1)], bondlengths=[2.5])), "targets"),
        (lambda atoms: atoms.set_constraint([*atoms.constraints, Hookean(0, 2, k=1, rt=1)]), "constraints"),
        (lambda atoms: atoms.set_initial_charges([1, -1, 0]), "initial charges"),
        (lambda atoms: atoms.set_initial_magnetic_moments([1, 0, 0]), "magnetic"),
        (lambda atoms: atoms.info.update(charge=1), "total charge"),
        (lambda atoms: (atoms.set_cell([9, 9, 9]), atoms.set_pbc(True)), "cell"),
    ],
)
def test_the_atoms_own_settings_count(change, cause, tmp_path):
    def trimer():
        atoms = Atoms("Cu3", [(0, 0, 0), (2.3, 0, 0), (1, 2, 0)], calculator=EMT())
        atoms.set_constraint(FixBondLengths([(0, 1)]))
        return atoms

    find_minimum(trimer(), restart=tmp_path / "restart.npz")
    atoms = trimer()
    change(atoms)
    with pytest.raises(BadInput, match=cause):
        find_minimum(atoms, restart=tmp_path / "restart.npz")
