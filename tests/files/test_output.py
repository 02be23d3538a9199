import csv
import json
from urllib.parse import unquote

import ase.io
import numpy as np
import pyscf
import pytest
from ase.build import molecule
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLengths
from matplotlib.figure import Figure
from pyscf.dft import libxc

from ase_reks import __version__
from ase_reks.files import output


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(ValueError, match="shorter"):
        output.write_csv(path, {"a": [1, 2], "b": [1]}, {})
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_text_in_a_table_stays_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", " @SUM(A1)", 'a,"b"\né']
    output.write_csv(
        tmp_path / "t.csv", {"name": names, "x": np.array([-1.5, np.nan, 2])}, output.provenance()
    )
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=1+1", "' @SUM(A1)", names[2]]
    assert [row["x"] for row in rows] == ["-1.5", "", "2"]
    assert json.loads(rows[0]["provenance"])["version"] == __version__


def test_results_are_not_overwritten_unasked(tmp_path):
    output.refuse_overwrite(tmp_path, tmp_path / "new" / "a.csv")
    (tmp_path / "a").touch()
    for path in (tmp_path, tmp_path / "a"):
        with pytest.raises(FileExistsError):
            output.refuse_overwrite(path)
        output.refuse_overwrite(path, overwrite=True)
    with pytest.raises(PermissionError, match="not a writable folder"):
        output.refuse_overwrite(tmp_path / "a" / "b.csv")


@pytest.mark.parametrize("suffix", [".xyz", ".traj"])
def test_geometries_carry_their_provenance_and_no_stale_energy(tmp_path, suffix):
    atoms = molecule("H2O", calculator=EMT())
    energy = atoms.get_potential_energy()
    moved = atoms.copy()
    moved.rattle()
    moved.calc = atoms.calc
    record = output.provenance(atoms.calc, {"file": tmp_path / 'é "quoted" \\ name'})
    output.write_atoms(tmp_path / f"a{suffix}", [atoms, moved], record)
    first, second = ase.io.read(tmp_path / f"a{suffix}", ":")
    assert first.info["ase_reks"]["calculator"] == {"name": "EMT"}
    assert unquote(first.info["ase_reks"]["settings"]["file"]) == str(record["settings"]["file"])
    assert first.get_potential_energy() == pytest.approx(energy)
    assert second.calc is None


def test_figures_carry_their_provenance(tmp_path):
    output.write_figure(tmp_path / "a.png", Figure(figsize=(1, 1)), output.provenance())
    assert output.to_json(output.provenance()).encode() in (tmp_path / "a.png").read_bytes()


def test_the_provenance_has_the_versions_that_decide_a_number():
    versions = {"ase": ase.__version__, "pyscf": pyscf.__version__, "libxc": libxc.__version__}
    assert output.provenance()["libraries"] == versions


def test_a_missing_file_is_named_with_its_likely_spelling(tmp_path):
    (tmp_path / "ethylene.xyz").touch()
    with pytest.raises(FileNotFoundError, match="no such file; did you mean .*ethylene.xyz"):
        output.require_file(tmp_path / "ethylen.xyz")


def test_what_a_format_cannot_hold_is_named(tmp_path):
    atoms = molecule("H2O", masses=[15.999, 2.014, 1.008], constraint=FixAtoms([0]))
    with pytest.warns(UserWarning, match="cannot hold the isotopes or the constraints"):
        output.write_atoms(tmp_path / "a.pdb", atoms, {})


def test_xyz_holds_frozen_atoms_but_no_frozen_bond(tmp_path):
    output.write_atoms(tmp_path / "a.xyz", molecule("H2O", constraint=FixAtoms([0])), {})
    with pytest.warns(UserWarning, match="cannot hold the constraints.*traj"):
        output.write_atoms(tmp_path / "a.xyz", molecule("H2O", constraint=FixBondLengths([(0, 1)])), {})
