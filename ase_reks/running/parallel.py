"""Run independent jobs on any executor, and bring their results, errors and warnings home."""

import os
import socket
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from typing import Any

from ase_reks.running.executors import available_cores, keep_freed_memory, open_executor

Jobs = Mapping[int, Callable[[], Any]]
Ending = tuple[int, Any, BaseException | None]  # a job's number, and its result or else its error


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _portable(category: type[Warning]) -> type[Warning]:
    """Another library's class might not survive the way home."""
    return category if category.__module__.partition(".")[0] in ("builtins", "ase_reks") else UserWarning


def _run(job: Callable[[], Any], home: tuple[str, int]) -> tuple[Any, list[Any]]:
    """The warnings of another process would end in its own log, where nobody reads them."""
    if _process() == home:
        return job(), []
    keep_freed_memory()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return job(), [(str(warning.message), _portable(warning.category)) for warning in caught]


def submit(executor: Executor, job: Callable[[], Any]) -> Future[Any]:
    """A future for `ending`."""
    return executor.submit(_run, job, _process())


def ending(number: int, future: Future[Any]) -> Ending:
    """Wait for a job, and repeat its warnings here."""
    try:
        error = future.exception()
    except CancelledError:
        raise ConnectionError(
            "The executor cancelled the work, as Dask does when its scheduler stops or restarts. "
            "What was finished is kept: run it again to continue."
        ) from None
    if error is not None:
        return number, None, error
    result, caught = future.result()
    for text, category in caught:
        warnings.warn(text, category, stacklevel=2)
    return number, result, None


def each_done(jobs: Jobs, executor: Executor | int | None) -> Iterator[Ending]:
    """Yield each job as it ends. A number for `executor` means so many local processes.

    A process that dies takes its whole pool with it. The jobs that it may have held are then run alone,
    to find the one to blame, and the others go on in a new pool.
    """
    if not isinstance(executor, int | None):
        yield from _run_all(jobs, executor)
        return
    workers = available_cores() if executor is None else executor
    waiting = dict(jobs)
    while waiting:
        for number, result, error in _run_all(dict(waiting), min(workers, len(waiting))):
            if not isinstance(error, BrokenExecutor):
                del waiting[number]
                yield number, result, error
        suspects, crashes = list(waiting)[:workers], 0
        for number in suspects:
            [(_, result, error)] = _run_all({number: waiting.pop(number)}, 2)  # 1 would be this process
            crashes += isinstance(error, BrokenExecutor)
            yield number, result, error
        if crashes == len(suspects) > 1:
            raise RuntimeError(
                "The worker processes keep dying. They may lack memory, so try fewer. A script that starts "
                'them needs the guard `if __name__ == "__main__":`.'
            )


def _run_all(jobs: Jobs, executor: Executor | int) -> Iterator[Ending]:
    with open_executor(executor) as pool:
        pending = {}
        try:
            for number, job in jobs.items():
                future = submit(pool, job)
                if future.done():
                    yield ending(number, future)
                else:
                    pending[future] = number
            for future in as_completed(pending):
                yield ending(pending[future], future)
        finally:
            for future in pending:
                future.cancel()
