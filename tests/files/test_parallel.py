import multiprocessing
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from ase_reks.parallel import default_executor


def test_workers_are_other_processes_with_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with default_executor(workers=2) as executor:
        assert executor.submit(os.getpid).result() != os.getpid()
        assert executor.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"


def test_an_interruption_ends_busy_workers():
    before = multiprocessing.active_children()
    with pytest.raises(KeyboardInterrupt), default_executor(workers=2) as executor:
        executor.submit(os.getpid).result()
        executor.submit(signal.pause)  # never returns
        raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= set(before)


def test_one_worker_is_this_process_and_keeps_errors_in_the_future():
    with default_executor(workers=1) as executor:
        assert executor.submit(os.getpid).result() == os.getpid()
        assert isinstance(executor.submit(int, "x").exception(), ValueError)


def test_the_users_executor_stays_open():
    with ThreadPoolExecutor(1) as own:
        with default_executor(own) as executor:
            assert executor is own
        assert own.submit(abs, -1).result() == 1
