import math

import numpy as np
import pytest
from ase import units

from ase_reks import BadInput

ROWS = "N 0.0 0.1 0.2\nO 1.2 0.1 0.2\nH -0.3 1.1 0.2"
POSITIONS = np.array([(0, 0.1, 0.2), (1.2, 0.1, 0.2), (-0.3, 1.1, 0.2)])


def job(rows=ROWS, route="", charge="0 1", title="nitroxyl", tail=""):
    return f"%chk=a.chk\n#p hf/sto-3g {route}\n\n{title}\n\n{charge}\n{rows}\n\n{tail}\n\n"


SAME = {
    "a title like a charge": job(title="-2 1"),
    "a title like a molecule": job(title="2 1\nsecond line"),
    "a title that names another program": job(title="from GAMESS, units=au"),
    "no title": job().replace("nitroxyl\n\n", ""),
    "comments": "! first\n" + job(ROWS.replace("\nO", " ! nitrogen\n! next\nO")),
    "commas": job(ROWS.replace(" ", ","), charge="0,1"),
    "numbers and freeze codes of 0": job("7 0 0.0 0.1 0.2\n8 0 1.2 0.1 0.2\n1 0 -0.3 1.1 0.2"),
    "parameters": job(ROWS.replace("N ", "N(PDBName=N, ResName=X,ResNum=1_A) ").replace("O ", "o2-OS--0.3 ")),
    "fragments": job(ROWS.replace("H ", "H(Fragment=2) "), charge="0 1 -1 1 1 1"),
    "variables": job(ROWS.replace("O 1.2", "O 0 x2").replace("-0.3", "-X3"), tail="x2=1.2\nx3 3.0D-1"),
    "bohr": job(
        "\n".join(f"{s} {x} {y} {z}" for s, (x, y, z) in zip("NOH", POSITIONS / units.Bohr, strict=True)),
        "Units(Deg, AU)",
    ),
    "a dummy atom": job("X 0. 0. 5.\n" + ROWS),
    "connectivity and a basis": job(route="geom=connectivity gen", tail="1 2 2.0\n2\n3\n\nN 0\nsto-3g\n****"),
    "a second job from the checkpoint": job() + "--Link1--\n%chk=a.chk\n# freq geom=(allcheck)\n\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_forms_of_one_molecule(read, text):
    atoms = read(text, "a.gjf")
    assert (str(atoms.symbols), atoms.info, atoms.constraints) == ("NOH", {}, [])
    assert atoms.positions == pytest.approx(POSITIONS)


@pytest.mark.parametrize(
    ("route", "tail"),
    [
        ("", "\nr 0.97\na 101\nd = 115"),
        ("", "Variables:\nr=0.97\na=101.\nd=115."),
        ("units=rad", f"\nr 0.97\na {math.radians(101)}\nd {math.radians(115)}"),
    ],
)
def test_a_z_matrix_keeps_its_bonds_angles_and_handedness(read, route, tail):
    atoms = read(job(f"O1\nO2 O1 1.45\nH 1 r 2 a\nH O2 r O1 a 3 -d 0\n{tail}", route), "a.com")
    assert [atoms.get_distance(0, 1), atoms.get_distance(1, 3)] == pytest.approx([1.45, 0.97])
    assert [atoms.get_angle(2, 0, 1), atoms.get_angle(3, 1, 0)] == pytest.approx([101, 101])
    assert atoms.get_dihedral(3, 1, 0, 2) == pytest.approx(360 - 115)


def test_a_dummy_atom_makes_a_linear_molecule(read):
    atoms = read(job("C\nN 1 1.15\nX 1 1. 2 90.\nH 1 1.07 3 90. 2 180."), "a.gjf")
    assert (str(atoms.symbols), atoms.get_distance(1, 2)) == ("CNH", pytest.approx(2.22))


@pytest.mark.parametrize(
    "text",
    [
        job(ROWS.replace("N ", "N(Iso=15) ").replace("H ", "H(Fragment=1,iso=2.0141) ")),
        job(route="freq=readisotopes", tail="300.0 1.0\n15\n15.999\n2"),
    ],
)
def test_isotopes(read, text):
    assert read(text, "a.gjf").get_masses() == pytest.approx([15.0001, 15.999, 2.0141], abs=1e-4)


def test_each_job_and_each_end_of_a_path_is_a_frame(read):
    longer = ROWS.replace("1.2", "1.4")
    linked = job() + "--link1--\n" + job(longer, charge="-2 1")
    for text in (linked, job(route="opt=qst2", tail=f"product\n\n-2 1\n{longer}")):
        first, last = (read(text, "a.gjf", frame=frame) for frame in (0, -1))
        assert (len(first), first.info, last.info) == (3, {}, {"charge": -2})
        assert last.get_distance(0, 1) == pytest.approx(1.4)


def test_frozen_atoms_and_bonds_stay_frozen(read):
    text = job(
        "X 0. 0. 5.\n" + ROWS.replace("O ", "O -1 "), "opt=(tight,modredundant)", tail="B 1 3 F\nX 1 F"
    )
    atoms = read(text, "a.gjf")
    assert [list(constraint.get_indices()) for constraint in atoms.constraints] == [[1], [0], [0, 2]]


def test_translation_vectors_are_a_cell(read):
    atoms = read(job(ROWS + "\nTv 0. 0. 6."), "a.gjf")
    assert (len(atoms), list(atoms.pbc), list(atoms.cell[0])) == (3, [True, False, False], [0, 0, 6])


NOTED = {
    "multiplicity of 3": job(charge="0 3"),
    "'A 2 1 3 F', 'B 1 2 S 5 0.1' is not used": job(route="opt=modred", tail="A 2 1 3 F\nB 1 2 S 5 0.1"),
    "variables r are not held": job("N\nO 1 r\nH 1 1.0 2 a\nVariables:\na 108.\nConstants:\nr 1.2"),
    "ReadOptimize": job(route="opt=readfreeze", tail="notatoms=1"),
    "rigid blocks": job(ROWS.replace("O ", "O -2 ").replace("N ", "N -2 ")),
    "layers": job(ROWS.replace("\n", " H\n") + " L", charge="0 1 0 1 0 1"),
    "Bq centres": job(ROWS + "\nBq 0. 0. 1."),
    "charge of 2 is not used": job() + "--Link1--\n# hf geom=check\n\nion\n\n2 1\n\n",
}


@pytest.mark.parametrize(("message", "text"), NOTED.items(), ids=list(NOTED))
def test_what_is_not_used_is_named(read, message, text):
    with pytest.warns(UserWarning, match=message):
        assert str(read(text, "a.gjf").symbols) == "NOH"


REFUSED = {
    "line 8: 'O-Bq' is not a plain atom; ghost": job(ROWS.replace("O ", "O-Bq ")),
    "line 8: 'O.Znuc=7.5.' is not a plain": job(ROWS.replace("O ", "O(Znuc=7.5) ")),
    "line 8: 'r' is neither a number nor a variable": job("N\nO 1 r"),
    "line 8: '1,2000' has a decimal comma": job(ROWS.replace("1.2", "1,2000")),
    "line 7: 'CA' could be Ca": job(ROWS.replace("N ", "CA ")),
    "line 10: two bond angles": job("N\nH 1 1.\nH 1 1. 2 107.\nH 1 1. 2 107. 3 107. 1"),
    "line 10: the dihedral's atoms are in a line": job("C\nC 1 1.2\nH 2 1. 1 180.\nH 1 1. 2 120. 3 0."),
    "H has no isotope of mass number 13": job(ROWS.replace("H ", "H(Iso=13) ")),
    "in a checkpoint file": "# hf geom=checkpoint\n\ntitle\n\n0 1\n\n",
    "line 2: after the route, expected": job().replace("0 1\n", ""),
}


@pytest.mark.parametrize(("message", "text"), REFUSED.items(), ids=list(REFUSED))
def test_what_is_unsupported_is_refused(read, message, text):
    with pytest.raises(BadInput, match=message):
        read(text, "a.gjf")
