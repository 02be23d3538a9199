"""Vertical excitations of a set of samples: the absorption spectrum, and the choice of those that absorb."""

import inspect
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms, units

from ase_reks.dynamics.batches import tasks
from ase_reks.dynamics.batches.origin import evaluate_samples
from ase_reks.dynamics.checks import check_count, check_positive
from ase_reks.errors import BadInput
from ase_reks.files.output import PathLike
from ase_reks.protocol.access import solve_quietly
from ase_reks.states import Array, MultiStateCalculator, Snapshot

CROSS_SECTION = 2 * np.pi**2 * units.alpha * units.Hartree * units.Bohr**2  # ∫σ dE in Å² eV, for f = 1
WIDTH = 0.3  # eV, a line's full width at half maximum
FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in standard deviations


def broaden(centres: Array, weights: Array, grid: Array, width: float) -> Array:
    """The sum of Gaussians of area `weights` and full `width` at half maximum."""
    check_positive("The line width", width)
    sigma, total = width / FWHM, np.zeros(len(grid))
    for centre, weight in zip(np.ravel(centres), np.ravel(weights), strict=True):
        total += weight * np.exp(-0.5 * ((np.asarray(grid) - centre) / sigma) ** 2)
    return total / (sigma * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Excitations:
    """A row for each sample and a column for each of S1, S2, ... A failed sample's row is NaN."""

    samples: list[Atoms]
    energies: Array  # eV
    strengths: Array
    failures: dict[int, str]

    def absorption(self, grid: Array, *, width: float = WIDTH) -> Array:
        """Each state's cross-section in Å² at the photon energies `grid`, (n_excited, len(grid))."""
        good = np.isfinite(self.energies[:, 0])
        columns = zip(self.energies[good].T, self.strengths[good].T, strict=True)
        return np.array([broaden(e, f, grid, width) for e, f in columns]) * CROSS_SECTION / good.sum()

    def select(
        self,
        *,
        window: tuple[float, float] | None = None,
        states: Sequence[int] | None = None,
        by_strength: bool = True,
        rng: np.random.Generator | int | None = None,
    ) -> list[Atoms]:
        """Starts for `run_ensemble`: a copy of a sample, with `info["state"]`, for each accepted transition.

        A transition to one of `states` (default: any) within `window` (eV) is accepted with the chance
        f / f_max, or always if not `by_strength`.
        """
        low, high = (0, np.inf) if window is None else window
        numbers = np.arange(1, self.energies.shape[1] + 1)
        for state in states or ():
            check_count("An excited state", state, 1, len(numbers))
        wanted = np.isin(numbers, states or numbers)
        chances = (self.energies >= low) & (self.energies <= high) & wanted
        if not chances.any():
            span = f"{np.nanmin(self.energies[:, wanted]):.2f} and {np.nanmax(self.energies[:, wanted]):.2f}"
            raise BadInput(f"No transition lies from {low} to {high} eV; they lie between {span} eV.")
        if by_strength:
            strengths = np.where(chances, self.strengths, 0)
            if strengths.max() < 1e-10:
                raise BadInput("All chosen transitions are dark. Select by the window alone.")
            chances = strengths / strengths.max()
        starts = []
        for row, column in np.argwhere(np.random.default_rng(rng).random(chances.shape) < chances).tolist():
            starts.append(self.samples[row].copy())
            starts[-1].info.update(sample=row, state=column + 1)
        return starts


def _transitions(atoms: Atoms, **response: bool) -> Snapshot:
    states: Any = solve_quietly(atoms)
    if len(states.energies) < 2 or not hasattr(states, "oscillator_strength"):
        raise BadInput("Excitations need a calculator with excited states and `oscillator_strength`.")
    try:
        inspect.signature(states.oscillator_strength).bind(0, 1, **response)
    except TypeError:
        raise BadInput("This calculator has no strengths by response. Leave out `response`.") from None
    strengths = [states.oscillator_strength(0, i, **response) for i in range(1, len(states.energies))]
    return {"energies": states.energies[1:] - states.energies[0], "strengths": np.array(strengths)}


def excite(
    samples: Sequence[Atoms],
    calc: MultiStateCalculator,
    *,
    response: bool = False,
    executor: Executor | int | None = None,
    cache: PathLike | None = None,
    progress: tasks.Progress | None = None,
) -> Excitations:
    """The excitation energies and oscillator strengths of each sample.

    `response` is handed to `states.oscillator_strength`.
    """
    options = {"response": True} if response else {}
    results, failures = evaluate_samples(_transitions, samples, calc, executor, cache, progress, **options)
    energies, strengths = np.full((2, len(samples), len(results[min(results)]["energies"])), np.nan)
    for row, result in results.items():
        energies[row], strengths[row] = result["energies"], result["strengths"]
    return Excitations(list(samples), energies, strengths, failures)
