import csv
import json

import pytest
from ase.units import Hartree

from ase_reks import NDC, SSR


@pytest.fixture
def twice(quick, tmp_path, monkeypatch):
    """Runs a workflow twice, the second time with no calculator to fall back on, and returns its table."""

    def twice(name, stem, *flags):
        table = tmp_path / f"{stem}.csv"
        quick(name, *flags)
        first = table.read_text(encoding="utf-8")
        table.unlink()
        monkeypatch.setattr(SSR, "get_states", None)
        monkeypatch.setattr(NDC, "get_terms", None)
        quick(name, *flags)
        assert table.read_text(encoding="utf-8") == first
        assert stem == "ionization" or (tmp_path / f"{stem}.png").exists()
        return list(csv.DictReader(first.splitlines()))

    return twice


def test_reks_dissociates_h2_and_kohn_sham_does_not(twice):
    rows = twice("curves_2008", "curves")
    far = {
        row["method"]: float(row["S0 (eV)"]) / Hartree for row in rows if row["x (bohr or degrees)"] == "7"
    }
    assert far["REKS"] == pytest.approx(-1, abs=0.01)
    assert far["REKS"] < far["SA-REKS, w = 0.9"] < far["SA-REKS, w = 0.5"] < far["RKS, TDDFT"] - 0.05


def test_the_correction_lowers_ethylenes_barrier_towards_that_of_ssr(twice):
    rows = [row for row in twice("ndc", "curves") if row["x"] == "89.99"]
    plain, corrected, ssr = (float(row["above the first point (kcal/mol)"]) for row in rows)
    assert abs(corrected - ssr) < 0.3 * (plain - ssr)


def test_the_field_draws_an_electron_from_the_donor(twice):
    charges = [float(row["S0 donor charge (e)"]) for row in twice("tcnq_ttf", "scan")]
    assert charges[-1] > charges[0] + 0.5


def test_the_dyad_is_relaxed_before_a_scan_downwards(quick, tmp_path):
    quick("tcnq_ttf", "--relax", "--downwards", "--xc", "hf", "--method", "ssr22")
    rows = list(csv.DictReader((tmp_path / "scan.csv").read_text(encoding="utf-8").splitlines()))
    assert [float(row["field (a.u.)"]) for row in rows] == [0.06, 0.03, 0]
    assert (tmp_path / "minimum.xyz").exists() and "SSR(2,2)" in rows[0]["provenance"]


def test_the_cations_energy_depends_less_on_the_functional_than_the_root(twice):
    rows = twice("cyclohexadiene_ionization", "ionization")
    roots, cations = ([float(row[f"{x} (eV)"]) for row in rows] for x in ("SSR root", "cation less molecule"))
    assert cations[:3] == pytest.approx([16.4] * 3, abs=0.6)  # the vertical ionisation energy of H2
    assert cations[3] == pytest.approx(16.4 - 1.1, abs=0.3)  # Hartree-Fock lacks the correlation energy
    assert roots[0] < 14 < roots[-1]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_four_electrons_break_a_double_bond_and_two_do_not(quick, tmp_path):
    quick("four_electrons")
    found = json.loads((tmp_path / "curves.json").read_text())
    four, two = (found[f"ethylene, {method}"] for method in ("SSR(4,4)", "SSR(3,2)"))
    assert (
        abs(four["its last rise (eV)"]) < 0.01 and four["S0 at the end (eV)"] < two["S0 at the end (eV)"] - 1
    )
    assert found["butadiene, SSR(4,4)"]["dark (eV)"] < found["butadiene, SSR(3,2)"]["dark (eV)"] - 2


def test_water_shifts_a_carbonyls_band_to_the_blue(quick, tmp_path):
    quick("solvent_shift")
    assert json.loads((tmp_path / "summary.json").read_text())["shift (eV)"] > 0.02


@pytest.mark.filterwarnings("ignore::ase_reks.ActiveSpaceWarning")
def test_the_smooth_method_has_ethylenes_intersection(quick, tmp_path):
    quick("smoothing")
    (row,) = csv.DictReader((tmp_path / "smoothing.csv").read_text(encoding="utf-8").splitlines())
    assert float(row["90° S0"]) < float(row["intersection"]) < float(row["90° S1"]) < float(row["planar S1"])


def test_the_correction_lowers_two_barriers(quick, tmp_path):
    quick("barriers", "--xc", "BLYP[35,35]")
    rows = list(csv.DictReader((tmp_path / "dbh24.csv").read_text(encoding="utf-8").splitlines()))
    assert len(rows) == 2 and all(
        13 < float(r["BLYP[35,35] c=0.75"]) < float(r["BLYP[35,35]"]) < 23 for r in rows
    )


def test_a_trifluorides_bond_is_where_the_force_vanishes(twice):
    (row,) = twice("lanthanides", "bonds")
    assert float(row["bond (Å)"]) == pytest.approx(float(row["published (Å)"]), abs=0.1)
