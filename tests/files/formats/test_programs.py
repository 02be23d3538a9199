"""Turbomole's groups, the outputs of four programs, and formats that ASE reads in part."""

import json

import pytest
from ase.units import Bohr

from ase_reks import BadInput

COORD = "$coord{}\n 0 0 0 f{}\n# a comment\n 0 0 {} h\n{}$end\n"
CELL = "$periodic 3\n$cell angs\n 5 5 10 90 90 90\n"


@pytest.mark.parametrize("name", ["coord", "a.coord", "a.tmol", "control"])
@pytest.mark.parametrize(
    ("unit", "z", "groups"), [("", 0.9 / Bohr, ""), (" angs", 0.9, ""), (" frac", 0.09, CELL)]
)
def test_turbomole_states_its_unit(read, name, unit, z, groups):
    atoms = read("$title\n" + COORD.format(unit, "", z, groups), name)
    assert (str(atoms.symbols), atoms.get_distance(0, 1)) == ("FH", pytest.approx(0.9))
    assert (atoms.constraints, atoms.pbc.all()) == ([], bool(groups))


def test_turbomole_s_charge_spin_and_frozen_atoms(read):
    with pytest.warns(UserWarning, match=r"multiplicity of 3|\$isosub are not used") as caught:
        atoms = read(COORD.format("", " f", 1.7, "$eht charge=2 unpaired=2\n$isosub\n 2 2.014\n"), "coord")
    assert (len(caught), atoms.info, list(atoms.constraints[0].index)) == (2, {"charge": 2}, [0])


def gaussian(charge=-1, length=0.96, kind=0):
    rule = " " + "-" * 60 + "\n"
    return (
        f" Entering Gaussian System\n Charge = {charge:2} Multiplicity = 1\n"
        " X\n O        1  1.\n H(Iso=2) 2  r  1  90.\n \n"
        f"   Z-Matrix orientation:\n{rule} Center Atomic Atomic Coordinates (Angstroms)\n Number\n{rule}"
        "      1         -1                    1.000000    0.000000    0.000000\n"
        f"      2          8        {kind:4}        0.000000    0.000000    0.000000\n"
        f"      3          1           0        0.000000    0.000000    {length:.6f}\n{rule}"
        " SCF Done:  E(RHF) =  -74.0  A.U. after 6 cycles\n 1\\1\\GINC-NODE\\SP\n"
        " Normal termination of Gaussian 16\n"
    )


ORCA = """                                 * O   R   C   A *
CARTESIAN COORDINATES (ANGSTROEM)
---------------------------------
  O      0.000000    0.000000    0.000000
  H      0.000000    0.000000    0.960000

  NO LB      ZA    FRAG     MASS         X           Y           Z
   0 O     8.0000    0    15.999    0.000000    0.000000    0.000000
   1 H     1.0000    0     2.014    0.000000    0.000000    1.814137

Number of atoms                             ...      2
 Total Charge           Charge          ....   -1
 Multiplicity           Mult            ....    1
FINAL SINGLE POINT ENERGY       -74.0
                             ****ORCA TERMINATED NORMALLY****
"""
GAMESS = """ GAMESS VERSION
 ATOM      ATOMIC                      COORDINATES (BOHR)
           CHARGE         X                   Y                   Z
 OXYGEN      8.0     0.0000000000        0.0000000000        0.0000000000
 HG          1.0     0.0000000000        0.0000000000        2.0000000000

 CHARGE OF MOLECULE                           =   -1
 SPIN MULTIPLICITY                            =    1
 COORDINATES OF ALL ATOMS ARE (ANGS)
   ATOM   CHARGE       X              Y              Z
 ------------------------------------------------------------
 OXYGEN      8.0   0.0000000000   0.0000000000   0.0000000000
 HG          1.0   0.0000000000   0.0000000000   0.9600000000

"""
NWCHEM = """ Northwest Computational Chemistry Package (NWChem)
 Output coordinates in a.u. (scale by  1.000000000 to convert to a.u.)

  No.       Tag          Charge          X              Y              Z
 ---- ---------------- ---------- -------------- -------------- --------------
    1 o                    8.0000     0.00000000     0.00000000     0.00000000
    2 h2                   1.0000     0.00000000     0.00000000     1.81413708

      Atomic Mass
      -----------

      o                 15.994910
      h2                 2.014102

          Charge           :    -1
          Spin multiplicity:     1
"""
CJSON = {
    "atoms": {"elements": {"number": [8, 1]}, "coords": {"3d": [0, 0, 0, 0, 0, 0.96]}},
    "properties": {"totalCharge": -1},
}
HYDROXIDE = {
    "gaussian.out": (gaussian(), 2.014),
    "repeated.log": (gaussian() * 2, 2.014),
    "orca.out": (ORCA, 2.014),
    "gamess.log": (GAMESS, 1.008),
    "nwchem.out": (NWCHEM, 2.014),
    "a.nwi": ("charge -1\ngeometry units au\n O 0 0 0\n H 0 0 1.81413708\nend\n\n", 1.008),
    "a.cjson": (json.dumps(CJSON), 1.008),
}


@pytest.mark.parametrize("name", HYDROXIDE)
def test_a_program_s_file_gives_its_charge_unit_isotopes_and_last_geometry(read, name):
    text, mass = HYDROXIDE[name]
    atoms = read(text, name, frame=-1 if name == "gamess.log" else None)
    assert (str(atoms.symbols), atoms.info) == ("OH", {"charge": -1})
    assert atoms.get_distance(0, 1) == pytest.approx(0.96)
    assert atoms.get_masses() == pytest.approx([15.999, mass], abs=1e-3)


def test_each_of_gaussian_s_jobs_has_its_own_charge(read):
    last = read(gaussian() + gaussian(1, 1.1), "a.log", frame=-1)
    assert (last.info, last.get_distance(0, 1)) == ({"charge": 1}, pytest.approx(1.1))


@pytest.mark.parametrize(
    ("message", "text"),
    [
        ("multiplicity of 3", ORCA.replace("....    1", "....    3")),
        ("no charge is found", NWCHEM.replace("Charge           :", "")),
        ("froze", gaussian().replace(" SCF Done", " ! R1    R(1,2)   0.96   Frozen   !\n SCF Done")),
    ],
)
def test_what_an_output_states_and_is_not_used_is_named(read, message, text):
    with pytest.warns(UserWarning, match=message):
        read(text, "a.out")


REFUSED = {
    "gaussian.log": (gaussian(kind=1000), "ghost atoms"),
    "orca.out": (ORCA.replace("8.0000", "0.0000"), "ghost atoms"),
    "two.out": (ORCA + ORCA.replace("-1", " 1"), "jobs with the charges -1, 1"),
    "nwchem.out": (NWCHEM.replace("8.0000", "0.0000"), "ghost atoms"),
    "a.coord": (COORD.format("", "", 1.7, " 0 0 4 q\n"), "line 5: ghost atoms"),
    "b.coord": (COORD.format(" nm", "", 0.09, ""), "line 1: 'nm' is not a unit"),
    "control": ("$coord file=coord\n$end\n", "in the file 'coord'"),
    "a.nwi": ("geometry\n O 0 0 0\n H 0 .8 .6\n symmetry c2v\nend\n\n", "plain Cartesian lines"),
    "a.dat": (" $DATA\nwater\nCNV 2\n\nO 8.0 0 0 0\nH 1.0 0 .8 .6\n $END\n", "unique by symmetry"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_unsupported_is_refused(read, name):
    text, message = REFUSED[name]
    with pytest.raises(BadInput, match=message):
        read(text, name)
