"""The dynamics workflows in their quick modes, which are also the commands on real surfaces."""

import json
import shutil

import pytest


def results(folder, *names):
    return [json.loads((folder / "results" / name).read_text(encoding="utf-8")) for name in names]


def test_ethylene_and_the_ring(quick, tmp_path):
    first, second = tmp_path / "é run", tmp_path / "ring"
    quick("ethylene_dynamics", output=first)
    report, spectrum = results(first, "summary.json", "photoelectrons.json")
    assert report["status"] == {"finished": 1} and report["largest_step_change"] <= 0.02
    assert spectrum["frames"] == 7 and not spectrum["failures"]

    # Both quick runs are on ethylene, so the second can take the first one's minimum and sample.
    second.mkdir()
    shutil.copy(first / "minimum.xyz", second)
    quick("cyclohexadiene", "--xc", "hf", "--starts", first / "samples", output=second)
    ground, ensemble, products = results(second, "ground_state.json", "ensemble.json", "products.json")
    assert ground["first_band"]["mean"] == pytest.approx(10.5, abs=1)  # ethylene's ionisation energy
    assert ensemble["provenance"]["settings"]["decoherence"] == "shxf"
    assert (products["trajectories"], products["ended on S0"]) == (1, 0) and "share" not in products


def test_two_methods_run_side_by_side_from_the_same_starts(quick, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    level = ["--xc", "hf", "--basis", "sto-3g"]
    first, second = (tmp_path / "runs" / f"psb3_dynamics_{name}hf_sto-3g_quick" for name in ("", "ssr22_"))
    quick("psb3_dynamics", *level, output=None)
    quick("psb3_dynamics", *level, "--method", "ssr22", "--starts", first / "samples", output=None)
    manifests = [json.loads((run / "ensemble" / "ensemble.json").read_text()) for run in (first, second)]
    assert [manifest["calculator"]["method"] for manifest in manifests] == ["SSR(3,2)", "SSR(2,2)"]
    assert manifests[0]["starts"] == manifests[1]["starts"]
    assert results(second, "summary.json")[0]["status"] == {"finished": 1}
    with pytest.raises(SystemExit, match="choose another --output"):
        quick("psb3_dynamics", *level, output=second)
