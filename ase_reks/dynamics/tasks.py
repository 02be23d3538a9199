"""Independent jobs on any executor, and a cache of finished geometries that makes such work resumable."""

import copy
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from ase import Atoms
from ase.calculators.calculator import InputError

from ase_reks.output import PathLike, atomic_path, to_json
from ase_reks.parallel import available_cores, default_executor
from ase_reks.states import MultiStateCalculator, Snapshot, snapshot

FORMAT = 1
NOT_PHYSICS = ("state", "threads", "max_memory")

Jobs = Mapping[int, Callable[[], Any]]
Progress = Callable[[int, int], object]  # called with the number of jobs done, and of all jobs


def each_done(jobs: Jobs, executor: Executor | int | None) -> Iterator[tuple[int, Future[Any]]]:
    """Yield each job's number and future as it ends. A number for `executor` means so many local processes.

    A process that dies takes its whole pool with it. The jobs that it may have held are then run alone,
    to find the one to blame, and the others go on in a new pool.
    """
    if not isinstance(executor, int | None):
        yield from _submit(jobs, executor, None)
        return
    workers = available_cores() if executor is None else executor
    waiting = dict(jobs)
    while waiting:
        for number, future in _submit(dict(waiting), None, min(workers, len(waiting))):
            if not isinstance(future.exception(), BrokenExecutor):
                del waiting[number]
                yield number, future
        suspects, crashes = list(waiting)[:workers], 0
        for number in suspects:
            [(_, future)] = _submit({number: waiting.pop(number)}, None, 2)  # 1 would mean this process
            crashes += isinstance(future.exception(), BrokenExecutor)
            yield number, future
        if crashes == len(suspects) > 1:
            raise RuntimeError(
                "The worker processes keep dying. They may lack memory, so try fewer. A script that starts "
                'them needs the guard `if __name__ == "__main__":`.'
            )


def _submit(jobs: Jobs, executor: Executor | None, workers: int | None) -> Iterator[tuple[int, Future[Any]]]:
    with default_executor(executor, workers=workers) as pool:
        pending = {}
        try:
            for number, job in jobs.items():
                future = pool.submit(job)
                if future.done():
                    yield number, future
                else:
                    pending[future] = number
            for future in as_completed(pending):
                yield pending[future], future
        finally:
            for future in pending:
                future.cancel()


def physics(calc: MultiStateCalculator) -> dict[str, Any]:
    """The calculator's name and those of its settings that decide the surfaces, as JSON values."""
    settings = json.loads(to_json({"name": type(calc).__name__, **calc.parameters}))
    return {name: value for name, value in settings.items() if name not in NOT_PHYSICS}


def fingerprint(*parts: Any) -> str:
    """A short hash of arrays and JSON values."""
    return hashlib.sha256(to_json(parts).encode()).hexdigest()[:20]


def charge_of(atoms: Atoms) -> float:
    return float(atoms.info.get("charge", atoms.get_initial_charges().sum()))


def identity(atoms: Atoms) -> list[Any]:
    """What makes the electronic problem, rounded as in an extxyz file."""
    return [atoms.numbers, atoms.positions.round(8) + 0.0, charge_of(atoms)]


def save_arrays(path: Path, arrays: Snapshot) -> None:
    with atomic_path(path) as temporary:
        np.savez(temporary, allow_pickle=False, format=FORMAT, **arrays)


def load_arrays(path: Path) -> Snapshot:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    except (BadZipFile, EOFError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}). Remove it to have it computed again.") from error
    if arrays.pop("format", None) != FORMAT:
        raise ValueError(f"{path} is not in format {FORMAT}. Use the version of ase-reks that wrote it.")
    return arrays


@dataclass(frozen=True)
class Evaluation:
    """`function(atoms)` with a copy of `calc`. Equal `key`s promise equal results."""

    function: Callable[[Atoms], Snapshot]
    atoms: Atoms
    calc: MultiStateCalculator
    key: str

    def __call__(self) -> Snapshot:
        atoms = self.atoms.copy()
        atoms.calc = copy.deepcopy(self.calc)
        return self.function(atoms)


def evaluations(
    function: Callable[..., Snapshot], images: Sequence[Atoms], calc: MultiStateCalculator, **options: Any
) -> list[Evaluation]:
    """One evaluation for each image. Each starts from the orbitals that `calc` has now."""
    start = fingerprint(function.__name__, options, physics(calc), snapshot(calc))
    bound, calc = partial(function, **options), copy.deepcopy(calc)
    return [Evaluation(bound, image.copy(), calc, fingerprint(start, identity(image))) for image in images]


def evaluate(
    jobs: Sequence[Evaluation],
    executor: Executor | int | None,
    cache: PathLike | None,
    progress: Progress | None,
) -> tuple[dict[int, Snapshot], dict[int, str]]:
    """The results, and the causes of the failures, by the job's number. `cache` is a folder."""
    paths = [Path(cache, f"{job.key}.npz") for job in jobs] if cache is not None else []
    results = {number: load_arrays(path) for number, path in enumerate(paths) if path.exists()}
    failures = {}
    if progress:
        progress(len(results), len(jobs))
    for number, future in each_done({n: job for n, job in enumerate(jobs) if n not in results}, executor):
        error = future.exception()
        if error is None:
            results[number] = future.result()
            if paths:
                save_arrays(paths[number], results[number])
        elif isinstance(error, RuntimeError) and not isinstance(error, NotImplementedError | InputError):
            failures[number] = str(error)
        else:
            raise error
        if progress:
            progress(len(results) + len(failures), len(jobs))
    if failures and not results:
        raise RuntimeError(f"Every geometry failed. The first: {failures[min(failures)]}")
    return dict(sorted(results.items())), dict(sorted(failures.items()))
