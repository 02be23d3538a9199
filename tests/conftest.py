import json
import shlex
from functools import partial

import pytest
from threadpoolctl import threadpool_limits

from ase_reks.cli import main


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The test workers share the cores. Tests of threading ask for their own count."""
    import pyscf.lib  # noqa: F401  # loads OpenMP, so that it can be limited

    with threadpool_limits(1):
        yield


@pytest.fixture
def dask_cluster(tmp_path):
    """Makes a cluster of `n_workers` on the loopback interface."""
    return partial(
        pytest.importorskip("distributed").LocalCluster,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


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
