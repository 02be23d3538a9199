import pytest

from ase_reks import BadInput


def atom(name, x, y, element="", location=" ", occupancy=1.0, charge=""):
    place = f"{x:8.3f}{y:8.3f}{0:8.3f}{occupancy:6.2f}  0.00"
    return f"HETATM    1 {name:4}{location}LIG A   1    {place}{element:>12}{charge:2}\n"


def water(shift=0.0, **options):
    rows = [(" O", 0, 0), (" H1", 0.96, 0), (" H2", -0.24, 0.93)]
    return "".join(atom(name, x + shift, y, name[1], **options) for name, x, y in rows)


@pytest.mark.parametrize("align", ["{:>3}", "{:<4}"])
@pytest.mark.parametrize(
    ("rows", "formula"),
    [
        ([("CA", 0, 0), ("NE", 1.15, 0), ("HG", -1.07, 0)], "CNH"),
        ([("CD", 0, 0), ("OS", 1.2, 0), ("HE", -0.6, 0.9), ("CL", -0.9, -1.5)], "COHCl"),
        ([("CA", 0, 0), ("F1", 2.0, 0), ("F2", -2.0, 0)], "CaF2"),
        ([("BR", 0, 0), ("1HB", 1.41, 0), ("NE", 5, 0)], "BrHNe"),
    ],
)
def test_a_name_without_an_element_is_what_its_bonds_say(read, align, rows, formula):
    text = "".join(atom(align.format(name), x, y) for name, x, y in rows)
    assert str(read(text, "a.pdb").symbols) == formula


def test_the_columns_of_the_element_and_the_charge_are_used(read):
    atoms = read(atom("CA", 0, 0, "O", charge="1-") + atom(" D1", 0.96, 0, "D"), "a.pdb")
    assert (str(atoms.symbols), atoms.info) == ("OH", {"charge": -1})
    assert atoms[1].mass == pytest.approx(2.0141, abs=1e-4)


def test_only_the_most_occupied_location_is_used(read):
    text = water(location="A", occupancy=0.4) + water(0.8, location="B", occupancy=0.6) + water(4)
    with pytest.warns(UserWarning, match="locations A, B, only B"):
        atoms = read(text, "a.pdb")
    assert atoms.positions[::3, 0] == pytest.approx([0.8, 4])


@pytest.mark.parametrize(("length", "periodic"), [(1, False), (20, True)])
def test_models_are_frames_of_one_cell_and_origx_moves_nothing(read, length, periodic):
    head = "CRYST1" + f"{length:9.3f}" * 3 + "  90.00" * 3 + "\nORIGX1      2.000000  0.000000  0.000000"
    text = f"{head}        0.00000\nMODEL 1\n{water()}ENDMDL\nMODEL 2\n{water(1)}ENDMDL\nEND\n"
    last = read(text, "a.pdb", frame=-1)
    assert (last.positions[1, 0], last.pbc.all()) == (pytest.approx(1.96), periodic)


def test_missing_hydrogens_are_named(read):
    with pytest.warns(UserWarning, match="hydrogens seem to be missing"):
        read(atom(" C1", 0, 0, "C") + atom(" C2", 1.33, 0, "C"), "a.pdb")
    assert len(read(atom(" C", 0, 0) + atom(" O1", 1.16, 0) + atom(" O2", -1.16, 0), "a.pdb")) == 3


@pytest.mark.parametrize(
    ("message", "text"),
    [
        ("line 1: the name 'SI' could be S or Si", atom(" SI", 0, 0) + atom(" H", 1.48, 0)),
        ("line 4: the name 'MW' is of no element", water() + atom(" MW", 0.1, 0.1)),
        ("line 1: ATOM and HETATM must start in column 1", " " + water()),
        ("line 1: x, y and z must fill", "ATOM 1 O HOH 1 0.000 0.000 0.117\n"),
    ],
)
def test_what_is_ambiguous_is_refused(read, message, text):
    with pytest.raises(BadInput, match=message):
        read(text, "a.pdb")


def test_the_colours_of_a_terminal_hide_no_atom(read):
    assert len(read(water().replace("HETATM", "\x1b[01;31m\x1b[KHETATM\x1b[m\x1b[K", 1), "a.pdb")) == 3
