import csv
import json
from urllib.parse import unquote

import ase.io
import numpy as np
import pytest
from ase.build import molecule
from ase.calculators.emt import EMT
from matplotlib.figure import Figure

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
