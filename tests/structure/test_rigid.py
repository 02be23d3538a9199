import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from ase_reks.structure.rigid import rigid_motions, vibrations


def chain(symbols, bend):
    """An arc that turns by `bend` degrees at every atom, in shuffled order."""
    atoms = Atoms(symbols)
    turns = np.radians(bend) * np.arange(len(atoms))
    atoms.positions[:, :2] = np.cumsum(1.25 * np.transpose([np.cos(turns), np.sin(turns)]), axis=0)
    return atoms[np.random.default_rng(0).permutation(len(atoms))]


@pytest.mark.parametrize(
    ("atoms", "rigid"),
    [
        (chain("HF", 0), 5),
        (chain("OCO", 0), 5),
        (chain("ICI", 2), 5),
        (chain("HC11N", 0.6), 5),
        (chain("HNCO", 8), 6),
        (molecule("H2O"), 6),
        (molecule("C3H4_D2d"), 6),
    ],
)
def test_a_nearly_linear_molecule_keeps_both_bends(atoms, rigid):
    assert vibrations(atoms).shape == (3 * len(atoms), 3 * len(atoms) - rigid)


def test_rigid_motions_keep_every_distance_and_vibrations_carry_no_momentum():
    atoms = molecule("CH3OH")
    roots = np.sqrt(atoms.get_masses())[:, None]
    for motion in rigid_motions(atoms, mass_weighted=True).T:
        moved = Atoms(atoms.numbers, atoms.positions + 1e-5 * motion.reshape(-1, 3) / roots)
        assert moved.get_all_distances() == pytest.approx(atoms.get_all_distances(), abs=1e-9)
    for mode in vibrations(atoms).T:
        atoms.set_momenta(mode.reshape(-1, 3) * roots)
        assert [*atoms.get_momenta().sum(axis=0), *atoms.get_angular_momentum()] == pytest.approx([0] * 6)
