"""The dynamics workflows in their quick modes, which are also the commands on real surfaces."""

import json
import runpy
import shutil
import sys
from pathlib import Path

WORKFLOWS = Path(__file__).parents[2] / "workflows"


def test_quick_runs(tmp_path, monkeypatch):
    def quick(name, folder, *results):
        script = str(WORKFLOWS / name / "run.py")
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--output", str(folder)])
        monkeypatch.setattr(sys, "path", list(sys.path))
        runpy.run_path(script, run_name="__main__")
        return [json.loads((folder / "results" / result).read_text()) for result in results]

    first, second = tmp_path / "é run", tmp_path / "ring"
    report, spectrum = quick("ethylene_dynamics", first, "summary.json", "photoelectrons.json")
    assert report["status"] == {"finished": 1} and report["largest_step_change"] <= 0.02
    assert spectrum["frames"] == 7 and not spectrum["failures"]

    # Both quick runs are on ethylene, so the second can resume from the first one's minimum and Hessian.
    shutil.copytree(first / "samples" / "cache", second / "samples" / "cache")
    shutil.copy(first / "minimum.xyz", second)
    ground, ensemble = quick("cyclohexadiene", second, "ground_state.json", "ensemble.json")
    assert 8 < ground["first_band"]["mean"] < 11  # 10.5 eV in experiment; half exact exchange binds less
    assert ensemble["provenance"]["settings"]["decoherence"] == "shxf"
