"""The files in format_1 are as users have them. They are never renewed: a new format gets a new folder.

Each is a run of `RUNS` that was cut short. Finishing it must give what a run from nothing gives.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ase_reks.cli import main
from ase_reks.dynamics import read_ensemble

LEVEL = "--xc hf --basis 6-31g"
RUNS = {
    "optimize": f"optimize short.xyz {LEVEL} -o minimum.xyz",
    "scan": f"scan bent.xyz --angle 1 0 2 --values 100 110 --relax --fmax 0.005 {LEVEL} -o scan",
    "neb": f"neb bent.xyz open.xyz --images 3 --fmax 0.01 --workers 1 {LEVEL} -o band",
    "hop": f"hop short.xyz --decoherence shxf --snapshot-interval 1 --workers 1 {LEVEL} -o ensemble",
}


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        assert main([*line.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return call


@pytest.mark.parametrize("name", ["optimize", "scan", "neb"])
def test_a_restart_file_continues(call, name):
    def energies(options, status):
        return np.array(call(f"{RUNS[name]} {options}", status)["energies"])

    stored, resumed = energies("--resume --steps 0", 1), energies("--resume", 0)
    assert stored == pytest.approx(energies("--overwrite --steps 1", 1), abs=2e-3)
    assert stored != pytest.approx(energies("--overwrite --steps 0", 1), abs=2e-3)
    assert resumed == pytest.approx(energies("--overwrite", 0), abs=2e-3)


def test_an_ensemble_opens_continues_and_gives_spectra(call):
    assert len(read_ensemble("ensemble").trajectories[0].frames) == 3
    assert call("spectrum ensemble --workers 1")["frames"] == 3
    call(f"{RUNS['hop']} --time 2")
    call(f"{RUNS['hop']} --time 2 -o fresh")
    resumed, fresh = (read_ensemble(name).trajectories[0] for name in ("ensemble", "fresh"))
    assert resumed.energies.shape == (5, 3)
    assert resumed.energies == pytest.approx(fresh.energies, abs=1e-5)
