import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from ase_reks.running import memory
from ase_reks.running.memory import USABLE, memory_budget
from ase_reks.running.parallel import each_done

resource = pytest.importorskip("resource")


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 GB with no limits. Returns a function that writes its files."""
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_physical", lambda: 64e9)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: [resource.RLIM_INFINITY] * 2)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("group", "root", "system", "files"),
    [
        ("0::/job/step", "/", "cgroup2", {"job/step/memory.max": "max", "job/memory.max": 10**9}),
        ("4:memory:/job", "/", "cgroup", {"job/memory.limit_in_bytes": 10**9}),
        ("4:cpu,memory:/box/1", "/box/1", "cgroup", {"memory.limit_in_bytes": 10**9}),
    ],
)
def test_control_groups_bind(machine, tmp_path, group, root, system, files):
    assert memory_budget() == USABLE * 64_000
    machine("cgroup", group)
    machine("mountinfo", f"30 25 0:26 {root} {tmp_path}/fs rw shared:4 - {system} cgroup rw")
    for name, text in files.items():
        machine(f"fs/{name}", text)
    assert memory_budget() == USABLE * 1000


@pytest.mark.parametrize(
    ("job", "megabytes"),
    [
        ({"MEM_PER_NODE": "1000"}, 1048.576),
        ({"MEM_PER_CPU": "250", "CPUS_ON_NODE": "4"}, 1048.576),
        ({"MEM_PER_NODE": "2000", "STEP_TASKS_PER_NODE": "2(x3),1"}, 1048.576),
        ({"MEM_PER_NODE": "0"}, 64_000),
    ],
)
def test_slurm_binds(machine, monkeypatch, job, megabytes):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory_budget() == pytest.approx(USABLE * megabytes)


def test_workers_share_the_machine_but_not_a_ulimit(machine, monkeypatch):
    def budgets(jobs):
        with ThreadPoolExecutor(4) as pool:
            return {result for _, result, _ in each_done(dict.fromkeys(range(jobs), memory_budget), pool)}

    assert budgets(2) == {USABLE * 32_000} and budgets(9) == {USABLE * 16_000}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: [3_024_000_000] * 2)
    machine("status", "VmSize:\t 1200000 kB\nVmRSS:\t  200000 kB")
    assert budgets(9) == {USABLE * 2000}


def test_a_dask_workers_limit_binds(dask_cluster):
    with (
        dask_cluster(
            n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", memory_limit=4 * 10**9
        ) as cluster,
        cluster.get_client() as client,
    ):
        assert client.submit(memory_budget).result() == USABLE * 2000
