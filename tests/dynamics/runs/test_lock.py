"""The lock, with claims as another node would leave them. The stored runs' tests kill real processes."""

import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ase_reks.dynamics.runs import lock
from ase_reks.dynamics.runs.lock import Lock, TrajectoryBusy


@pytest.fixture
def other_node(tmp_path, monkeypatch):
    """Moves the claims in the folder to another node, which `flock` does not reach."""
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(lock, "RENEWAL", 0.02)

    def move():
        [claim] = tmp_path.glob(".claim.*")
        claim.write_text(json.dumps(json.loads(claim.read_text()) | {"machine": "node 7"}))
        return claim

    return move


def test_a_holder_on_another_node_is_respected(tmp_path, other_node):
    with Lock(tmp_path, job="a") as first:
        other_node()
        with pytest.raises(TrajectoryBusy), Lock(tmp_path, job="b"):
            pass
        with first.writing():
            assert len(list(tmp_path.glob(".claim.*"))) == 1
    assert not list(tmp_path.glob(".claim.*"))


@pytest.mark.parametrize("age", [1000, lock.LEASE - 0.2])
def test_a_silent_holder_loses_the_lock_and_can_write_no_more(tmp_path, other_node, monkeypatch, age):
    monkeypatch.setattr(lock, "RENEWAL", 1000)
    with Lock(tmp_path, job="a") as silent:
        os.utime(other_node(), (time.time() - age,) * 2)
        with Lock(tmp_path, job="b"):
            pass
        with pytest.raises(TrajectoryBusy), silent.writing():
            pass


@pytest.mark.usefixtures("other_node")
def test_those_who_wait_take_turns(tmp_path):
    def count(_):
        with Lock(tmp_path, wait=True):
            before = len(list(tmp_path.glob("turn*")))
            time.sleep(0.005)
            (tmp_path / f"turn{before}").touch()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(12)))
    assert len(list(tmp_path.glob("turn*"))) == 12


def test_a_process_that_holds_only_flock_is_respected(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with (tmp_path / ".lock").open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(TrajectoryBusy), Lock(tmp_path):
            pass
