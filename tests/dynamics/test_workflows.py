"""The dynamics workflows in their quick modes, which are also the commands on real surfaces."""

import json
import runpy
import sys
from pathlib import Path

import pytest

WORKFLOWS = Path(__file__).parents[2] / "workflows"


@pytest.fixture
def quick(tmp_path, monkeypatch):
    def quick(name, *results):
        script, folder = str(WORKFLOWS / name / "run.py"), tmp_path / "é run"
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--output", str(folder)])
        monkeypatch.setattr(sys, "path", list(sys.path))
        runpy.run_path(script, run_name="__main__")
        return [json.loads((folder / "results" / result).read_text()) for result in results]

    return quick


def test_ethylene(quick):
    report, spectrum = quick("ethylene_dynamics", "summary.json", "photoelectrons.json")
    assert report["status"] == {"finished": 1} and report["largest_step_change"] <= 0.02
    assert spectrum["frames"] == 7 and not spectrum["failures"]


def test_cyclohexadienes_chain_of_commands(quick):
    ground, ensemble = quick("cyclohexadiene", "ground_state.json", "ensemble.json")
    assert ground["first_band"]["mean"] == pytest.approx(10.5, abs=1)  # ethylene's ionisation energy
    assert ensemble["provenance"]["settings"]["decoherence"] == "shxf"
