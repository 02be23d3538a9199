import json
import shlex

import pytest

from ase_reks.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder. It returns the JSON, or the error's line."""
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        words = shlex.split(line.removeprefix("ase-reks "))
        words += ["--workers", "1"] * (words[0] in ("neb", "sample", "hop", "spectrum"))
        try:
            found = main([*words, "--json"])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else json.loads(out)

    return command
