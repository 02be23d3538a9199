"""The photoelectron spectrum of a set of geometries."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from ase_reks.access import solve_quietly
from ase_reks.dynamics import tasks
from ase_reks.dynamics.excitation import broaden
from ase_reks.dynamics.origin import evaluate_samples
from ase_reks.output import PathLike
from ase_reks.states import Array, MultiStateCalculator, Snapshot

WIDTH = 0.3  # eV, full width at half maximum


def lines_of(states: Any, state: int) -> Snapshot:
    """The binding energies and pole strengths of a state."""
    if not hasattr(states, "ionization"):
        raise ValueError(
            "A photoelectron spectrum needs a calculator whose states offer `ionization`, as SSR's do."
        )
    roots = states.ionization(state)
    return {"energies": np.asarray(roots.energies), "strengths": np.asarray(roots.strengths)}


@dataclass(frozen=True)
class Spectrum:
    """`lines[sample]` has the arrays "energies" (eV) and "strengths". `failures[sample]` is a cause."""

    lines: dict[int, Snapshot]
    failures: dict[int, str]

    def signal(self, grid: Array, *, width: float = WIDTH) -> tuple[Array, Array]:
        """The mean pole strength per eV at the binding energies `grid`, and its standard error."""
        each = np.array(
            [broaden(one["energies"], one["strengths"], grid, width) for one in self.lines.values()]
        )
        error = each.std(axis=0, ddof=1) / np.sqrt(len(each)) if len(each) > 1 else np.full(len(grid), np.nan)
        return each.mean(axis=0), error


def _ionize(atoms: Atoms, state: int) -> Snapshot:
    return lines_of(solve_quietly(atoms), state)


def photoelectron_spectrum(
    samples: Sequence[Atoms],
    calc: MultiStateCalculator,
    *,
    executor: Executor | int | None = None,
    cache: PathLike | None = None,
    progress: tasks.Progress | None = None,
) -> Spectrum:
    """Ionise the calculator's `state` at each sample. With a `cache` folder, a second call resumes."""
    state = calc.parameters["state"]
    return Spectrum(*evaluate_samples(_ionize, samples, calc, executor, cache, progress, state=state))
