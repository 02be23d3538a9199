"""Stored ensembles: kills, full disks, locks, changed settings and executors."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from ase import units
from dynamics_models import Saboteur, triatomic

from ase_reks import SurfaceHopping
from ase_reks.dynamics import read_ensemble, run_ensemble
from ase_reks.dynamics.runs.store import Store

SHXF = partial(SurfaceHopping, decoherence="shxf")
TESTS = str(Path(__file__).parents[2])


def samples(n=3):
    starts = [triatomic(seed) for seed in range(n)]
    starts[-1].set_masses([18, 1, 1])
    return starts


def run(folder, calc=None, **options):
    return run_ensemble(
        samples(), calc or Saboteur(), folder, **{"steps": 50, "driver": SHXF, "executor": 1} | options
    )


def contents(folder):
    trajectories = read_ensemble(folder).trajectories
    return [(Store(folder, t.index).frames_path.read_text(), t.events, t.status) for t in trajectories]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run(folder)
    assert all(any(event.kind == "hop" for event in events) for _, events, _ in contents(folder)[::2])
    return contents(folder)


def test_order_pieces_and_executor_change_nothing(unbroken, tmp_path):
    run(tmp_path, indices=[2], steps=7)
    assert [t.status for t in read_ensemble(tmp_path).trajectories] == ["not started"] * 2 + ["finished"]
    for steps in range(10, 50, 7):
        run(tmp_path, indices=[2, 0], steps=steps)
    run(tmp_path, indices=[1])
    assert [t.status for t in read_ensemble(tmp_path).trajectories] == [
        "unfinished",
        "finished",
        "unfinished",
    ]
    with ThreadPoolExecutor(2) as executor:
        run(tmp_path, executor=executor)
    assert contents(tmp_path) == unbroken


def test_a_finished_run_costs_no_calculation(tmp_path):
    run(tmp_path, steps=3)
    assert {o.status for o in run(tmp_path, Saboteur(0, "scf"), steps=3).values()} == {"finished"}


def test_a_full_disk_at_any_write(unbroken, tmp_path, monkeypatch):
    """Frames, snapshots, checkpoints and the status are all synced, so each is hit in turn."""
    sync, left = os.fsync, [0]

    def failing(descriptor):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    run(tmp_path, indices=[])
    monkeypatch.setattr(os, "fsync", failing)
    for budget in range(12):
        left[0] = budget
        assert "No space left" in run(tmp_path, indices=[0])[0].cause
        with Store(tmp_path, 0).frames_path.open("a") as file:
            file.write("3\nhalf a fra")
        assert read_ensemble(tmp_path).trajectories[0].status != "finished"
    monkeypatch.undo()
    run(tmp_path)
    assert contents(tmp_path) == unbroken


def test_a_living_process_holds_its_trajectory_and_a_killed_one_does_not(unbroken, tmp_path):
    script = """if True:
        import sys, time
        from test_stored_runs import SHXF, run
        def driver(atoms, rng):
            dyn = SHXF(atoms, rng=rng)
            dyn.attach(lambda: (print(flush=True), time.sleep(600)), -23)
            return dyn
        run(sys.argv[1], driver=driver)
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([TESTS, str(Path(__file__).parent)])}
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE, env=environment
    ) as child:
        try:
            assert child.stdout.readline()
            assert [outcome.status for outcome in run(tmp_path).values()] == ["busy", "finished", "finished"]
            assert len(read_ensemble(tmp_path).trajectories[0].frames) == 23
        finally:
            child.send_signal(signal.SIGKILL)
    run(tmp_path)
    assert contents(tmp_path) == unbroken


def test_a_failure_is_stored_stops_no_other_and_can_be_resumed(unbroken, tmp_path):
    outcomes = run(tmp_path, Saboteur(4, "scf", heavier_than=17), indices=[2, 1, 0])
    assert [outcome.status for outcome in outcomes.values()] == ["finished", "finished", "failed"]
    assert "no convergence" in read_ensemble(tmp_path).trajectories[2].cause
    run(tmp_path)
    assert contents(tmp_path) == unbroken


def test_a_trajectory_that_kills_its_process_stops_no_other(unbroken, tmp_path):
    run(tmp_path, Saboteur(1, "kill", heavier_than=17), indices=[2, 1, 0], executor=2)
    assert contents(tmp_path)[:2] == unbroken[:2]
    assert read_ensemble(tmp_path).trajectories[2].status == "failed"


def test_a_worker_that_cannot_see_the_folder_does_not_start_its_own(tmp_path):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *job):
            (tmp_path / "run").rename(tmp_path / "hidden")
            future = super().submit(*job)
            future.exception()
            assert not (tmp_path / "run").exists()
            (tmp_path / "hidden").rename(tmp_path / "run")
            return future

    with Elsewhere() as executor:
        outcome = run(tmp_path / "run", indices=[0], executor=executor)[0]
    assert outcome.status == "failed" and "all workers share" in outcome.cause


def test_dask_with_a_worker_killed(unbroken, tmp_path, dask_cluster):
    with dask_cluster(n_workers=2) as cluster, cluster.get_client() as client:
        run(
            tmp_path / "run",
            Saboteur(9, "kill", tmp_path / "killed", 17),
            executor=client.get_executor(pure=False),
        )
    assert (tmp_path / "killed").exists()
    assert contents(tmp_path / "run") == unbroken


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"driver": SurfaceHopping}, "decoherence was 'shxf' and is now 'energy'"),
        ({"driver": partial(SHXF, timestep=units.fs)}, "timestep was"),
        ({"calc": triatomic(state=1).calc}, "name was 'Saboteur'"),
        ({"indices": [3]}, "from 0 to 2"),
    ],
)
def test_other_settings_are_refused(options, message, tmp_path):
    run(tmp_path, steps=1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run(tmp_path, **options)
    assert contents(tmp_path) == before


def test_samples_may_be_added_but_not_changed(tmp_path):
    starts = samples()
    run_ensemble(starts[:2], Saboteur(), tmp_path, steps=1, executor=1)
    assert len(run_ensemble(starts, Saboteur(), tmp_path, steps=1, executor=1)) == 3
    starts[1].set_momenta(np.zeros((3, 3)))
    with pytest.raises(ValueError, match="sample 1 has another"):
        run_ensemble(starts, Saboteur(), tmp_path, steps=1, executor=1)


def test_foreign_and_damaged_files_are_left_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(ValueError, match="holds other files"):
        run(tmp_path)
    folder = tmp_path / "run"
    run(folder, steps=3)
    stores = [Store(folder, index) for index in range(3)]
    (stores[0].folder / "checkpoint.npz").unlink()
    (stores[1].folder / "checkpoint.npz").write_text("damaged")
    np.savez(stores[2].folder / "checkpoint.npz", format=2)
    before = [store.frames_path.read_text() for store in stores]
    causes = [outcome.cause for outcome in run(folder).values()]
    assert "no checkpoint" in causes[0] and "damaged" in causes[1] and "not in format 1" in causes[2]
    assert [store.frames_path.read_text() for store in stores] == before
    assert {t.status for t in read_ensemble(folder).trajectories} == {"failed"}
