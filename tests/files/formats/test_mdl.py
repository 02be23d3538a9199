import pytest

from ase_reks import BadInput

HYDROXIDE = [("O", 0, 0, 0.1), ("H", 0, 0.96, 0.1)]
METHYLENE = [("C", 0, 0, 0.1), ("H", 0, 1, 0.6), ("H", 0, -1, 0.6)]
ANION = "M  CHG  1   1  -1\n"


def v2000(atoms, bonds, properties="", dimension="3D"):
    """An atom is its symbol and position, and then its mass difference and charge code."""
    text = f"Geometry\n  Program 0101261200{dimension}\n\n{len(atoms):3}{len(bonds):3}  0  0  0  0999 V2000\n"
    for symbol, x, y, z, *codes in atoms:
        shift, charge = codes or (0, 0)
        text += f"{x:10.4f}{y:10.4f}{z:10.4f} {symbol:3}{shift:2}{charge:3}  0  0  0  0\n"
    return text + "".join(f"{i:3}{j:3}{kind:3}  0\n" for i, j, kind in bonds) + properties + "M  END\n"


V3000 = """

comment
  0  0  0     0  0            999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 2 1 0 0 0
M  V30 BEGIN ATOM
M  V30 7 O 0 0 0.1 0 MASS=18 -
M  V30 CHG=-1
M  V30 9 H 0 0.96 0.1 0 MASS=2
M  V30 END ATOM
M  V30 BEGIN BOND
M  V30 1 1 7 9
M  V30 END BOND
M  V30 END CTAB
M  END
"""
LABELLED = {
    "properties": v2000(HYDROXIDE, [(1, 2, 1)], ANION + "M  ISO  2   1  18   2   2\n"),
    "the atom block": v2000([(*HYDROXIDE[0], 2, 5), ("D", 0, 0.96, 0.1)], [(1, 2, 1)]),
    "properties, which void the atom block": v2000(
        [(*HYDROXIDE[0], 1, 0), ("D", 0, 0.96, 0.1, 0, 3)], [(1, 2, 1)], ANION + "M  ISO  1   1  18\n"
    ),
    "V3000": V3000,
}


@pytest.mark.parametrize("text", LABELLED.values(), ids=LABELLED)
def test_charge_and_isotopes(read, text):
    atoms = read(text, "a.mol")
    assert (str(atoms.symbols), atoms.info) == ("OH", {"charge": -1})
    assert atoms.get_masses() == pytest.approx([17.9992, 2.0141], abs=1e-4)
    assert atoms.get_distance(0, 1) == pytest.approx(0.96)


def test_each_record_is_a_frame_with_its_own_charge(read):
    first = v2000([("H", 0, 0, 0), ("F", 0, 0, 0.9)], [(1, 2, 1)]) + "> <NOTE>\nM  CHG  1   1   1\n\n"
    text = f"{first}$$$$\n{V3000}$$$$\n\n"
    with pytest.raises(BadInput, match="2 frames"):
        read(text, "a.sdf")
    assert [read(text, "a.sdf", frame=n).info for n in (0, 1)] == [{}, {"charge": -1}]


def test_fields_run_together_from_100_atoms(read):
    atoms = [("H", n // 2 * 3, n % 2 * 0.74, 1) for n in range(204)]
    assert len(read(v2000(atoms, [(n, n + 1, 1) for n in range(1, 204, 2)]), "a.mol")) == 204


def test_a_carbene_is_whole_if_marked_and_its_triplet_is_named(read):
    bonds = [(1, 2, 1), (1, 3, 1)]
    assert len(read(v2000(METHYLENE, bonds, "M  RAD  1   1   1\n"), "a.mol")) == 3
    with pytest.warns(UserWarning, match="radical mark on atom 0"):
        read(v2000(METHYLENE, bonds, "M  RAD  1   1   3\n"), "a.mol")
    with pytest.warns(UserWarning, match="implicit hydrogens on atom 0"):
        read(v2000(METHYLENE, bonds), "a.mol")


def test_a_flat_geometry_is_no_drawing(read):
    atoms = [("H", -1.07, 0, 0), ("C", 0, 0, 0), ("N", 1.15, 0, 0)]
    assert len(read(v2000(atoms, [(1, 2, 1), (2, 3, 3)], dimension=""), "a.mol")) == 3


REFUSED = {
    "2D drawing": v2000([("O", 0, 0, 0)], [], dimension="2D"),
    "a 2D drawing": v2000([("H", -1, 0, 0), ("C", 0, 0, 0), ("N", 1, 0, 0)], [(1, 2, 1), (2, 3, 3)], "", ""),
    "implicit hydrogens on atom 0": v2000([("C", 0, 0, 1), ("O", 0, 1.2, 1)], [(1, 2, 2)]),
    "line 6: 'R#' is not an element": v2000([HYDROXIDE[0], ("R#", 0, 1, 1)], [(1, 2, 1)]),
    "line 8: an atom stands for the group 'Ph'": v2000(HYDROXIDE, [(1, 2, 1)], "A    2\nPh\n"),
    "line 6: more atoms or bonds follow": v2000(HYDROXIDE, []).replace("  2  0", "  1  0", 1),
    "end each with a line": V3000 * 2,
}


@pytest.mark.parametrize(("message", "text"), REFUSED.items(), ids=list(REFUSED))
def test_what_is_no_whole_geometry_is_refused(read, message, text):
    with pytest.raises(BadInput, match=message):
        read(text, "a.mol")
