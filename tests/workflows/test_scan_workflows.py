import csv
import runpy
import sys
from pathlib import Path

import pytest
from ase.units import Hartree

from ase_reks import NDC, SSR

WORKFLOWS = Path(__file__).parents[2] / "workflows"


@pytest.fixture
def quick(tmp_path, monkeypatch):
    """Runs a workflow twice, the second time with no calculator to fall back on, and returns its table."""

    def quick(name, stem):
        script = str(WORKFLOWS / name / "run.py")
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--output", str(tmp_path)])
        monkeypatch.setattr(sys, "path", list(sys.path))
        table = tmp_path / f"{stem}.csv"
        runpy.run_path(script, run_name="__main__")
        first = table.read_text(encoding="utf-8")
        table.unlink()
        monkeypatch.setattr(SSR, "get_states", None)
        monkeypatch.setattr(NDC, "get_terms", None)
        runpy.run_path(script, run_name="__main__")
        assert table.read_text(encoding="utf-8") == first
        assert (tmp_path / f"{stem}.png").exists()
        return list(csv.DictReader(first.splitlines()))

    return quick


def test_reks_dissociates_h2_and_kohn_sham_does_not(quick):
    rows = quick("curves_2008", "curves")
    far = {
        row["method"]: float(row["S0 (eV)"]) / Hartree for row in rows if row["x (bohr or degrees)"] == "7"
    }
    assert far["REKS"] == pytest.approx(-1, abs=0.01)
    assert far["REKS"] < far["SA-REKS, w = 0.9"] < far["SA-REKS, w = 0.5"] < far["RKS, TDDFT"] - 0.05


def test_the_correction_lowers_ethylenes_barrier_towards_that_of_ssr(quick):
    rows = [row for row in quick("ndc", "curves") if row["x"] == "89.99"]
    plain, corrected, ssr = (float(row["above the first point (kcal/mol)"]) for row in rows)
    assert abs(corrected - ssr) < 0.3 * (plain - ssr)


def test_the_field_draws_an_electron_from_the_donor(quick):
    charges = [float(row["S0 donor charge (e)"]) for row in quick("tcnq_ttf", "scan")]
    assert charges[-1] > charges[0] + 0.5
