"""Work on samples, each compared with the minimum about which it was drawn.

Every sample starts cold, so some may find another active pair. Their states are then not the minimum's.
"""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from ase_reks.dynamics.batches import tasks
from ase_reks.errors import BadInput, warn
from ase_reks.files.output import PathLike
from ase_reks.protocol.access import solution_change, solve_quietly
from ase_reks.protocol.settings import WIGNER_MINIMUM
from ase_reks.states import MultiStateCalculator, Snapshot, States

_ADVICE = "so the states have another character. Look at the pairs before you average over them."


def origin_states(sample: Atoms, calc: MultiStateCalculator) -> States | None:
    """The states at the sample's minimum, if it knows one and the calculator can have several solutions."""
    if not (sample.has(WIGNER_MINIMUM) and hasattr(calc, "snapshot")):
        return None
    minimum = sample.copy()
    minimum.positions, minimum.calc = sample.arrays[WIGNER_MINIMUM], copy.deepcopy(calc)
    states = solve_quietly(minimum)
    return states if hasattr(states, "change_from") else None


def warn_of_stray_start(index: int, atoms: Atoms, origin: States | None) -> None:
    if origin is not None and (change := solution_change(solve_quietly(atoms), origin)):
        warn(
            f"Trajectory {index} starts on another solution than its minimum's: {change}, {_ADVICE}",
        )


def _compared(function: Callable[[Atoms], Snapshot], origin: States | None, atoms: Atoms) -> Snapshot:
    result = function(atoms)
    stray = origin is not None and solution_change(solve_quietly(atoms), origin) is not None
    return result | {"stray": np.array(stray)}


def evaluate_samples(
    function: Callable[..., Snapshot],
    samples: Sequence[Atoms],
    calc: MultiStateCalculator,
    executor: Executor | int | None,
    cache: PathLike | None,
    progress: tasks.Progress | None,
    **options: Any,
) -> tuple[dict[int, Snapshot], dict[int, str]]:
    """As `tasks.evaluate`, with a warning of each sample that failed, and of those that strayed."""
    if isinstance(samples, Atoms) or not samples:
        raise BadInput("samples must be a list of Atoms; write [atoms] for one geometry.")
    jobs, origins = tasks.evaluations(function, samples, calc, **options), {}
    for number, job in enumerate(jobs):
        if not job.is_cached(cache):
            key = tasks.fingerprint(job.atoms.numbers, job.atoms.arrays.get(WIGNER_MINIMUM))
            if key not in origins:
                origins[key] = origin_states(job.atoms, calc)
            jobs[number] = replace(job, function=partial(_compared, job.function, origins[key]))
    results, failures = tasks.evaluate(jobs, executor, cache, progress)
    for number, cause in failures.items():
        warn(f"Sample {number} failed and is left out: {cause}")
    if strays := [number for number, result in results.items() if result.pop("stray", False)]:
        warn(
            f"In {len(strays)} of {len(results)} samples ({', '.join(map(str, strays))}) the active pair is "
            f"not the minimum's, or is mixed with other orbitals, {_ADVICE}",
        )
    return results, failures
