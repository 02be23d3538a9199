import runpy
import sys
from pathlib import Path

import pytest

WORKFLOWS = Path(__file__).parents[2] / "workflows"


@pytest.fixture
def quick(tmp_path, monkeypatch):
    """Runs a workflow's quick mode as the interpreter would, which finds modules beside the script."""
    monkeypatch.syspath_prepend(WORKFLOWS)
    monkeypatch.setattr("pyscf.scf.hf.MUTE_CHKFILE", False)  # so that a workflow's choice ends with the test

    def quick(name, *flags, output=tmp_path):
        script = str(WORKFLOWS / f"{name}.py")
        words = ["--quick", *map(str, flags), *(["--output", str(output)] if output else [])]
        monkeypatch.setattr(sys, "argv", [script, *words])
        runpy.run_path(script, run_name="__main__")

    yield quick
    for name in [name for name in sys.modules if name.partition(".")[0] == "common"]:
        del sys.modules[name]
