"""Fit a time trace with an exponential that is convolved with a Gaussian, plus a constant."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import log_ndtr

from ase_reks.dynamics.analysis.statistics import Estimate
from ase_reks.states import Array

FEWEST_POINTS = 7  # for five parameters
FEWEST_TRAJECTORIES = 5
LONGEST = 10  # τ is sought up to so many times the trace's length


@dataclass(frozen=True)
class Trace:
    """signal ≈ amplitude × [exp(-(t - onset) / tau) from the onset on] * Gaussian(sigma) + constant, in fs.

    `doubt` says why tau should not be quoted, or is empty.
    """

    energy: float
    times_fs: Array
    signal: Array
    errors: Array
    tau: Estimate
    onset: float
    sigma: float
    amplitude: float
    constant: float
    doubt: str

    def curve(self, times_fs: Array) -> Array:
        return self.amplitude * convolved(times_fs, self.onset, self.sigma, self.tau.value) + self.constant


def convolved(times: Array, onset: Array | float, sigma: Array | float, tau: Array | float) -> Array:
    """exp(σ²/2τ² - t/τ) Φ(t/σ - σ/τ), with t from the onset, through logarithms so that nothing overflows."""
    t = times - onset
    return np.exp(0.5 * (sigma / tau) ** 2 - t / tau + log_ndtr(t / sigma - sigma / tau))


def fit_trace(energy: float, times: Array, signal: Array, resampled: Array, trajectories: int) -> Trace:
    """`resampled` holds the trace of each bootstrap resample."""
    fitter = _Fitter(times)
    onset, sigma, tau, amplitude, constant = fitter(signal)
    distinct, which = np.unique(np.nan_to_num(resampled, nan=np.inf), axis=0, return_inverse=True)
    estimate = Estimate.of(tau, np.array([fitter(row)[2] for row in distinct])[which])
    doubt = ""
    if not np.isfinite(tau) or np.nanmax(signal) < 1e-4:
        doubt = "there is too little signal at this energy"
    elif trajectories < FEWEST_TRAJECTORIES:
        doubt = f"fewer than {FEWEST_TRAJECTORIES} trajectories give no usable error"
    elif tau > times[-1]:
        doubt = "it is longer than the run"
    elif tau < times[1] / 2:
        doubt = "it is shorter than the times resolve"
    elif not estimate.error < tau:
        doubt = "its error is larger than itself"
    errors = np.ma.masked_invalid(resampled).std(axis=0).filled(np.nan)
    return Trace(energy, times, signal, errors, estimate, onset, sigma, amplitude, constant, doubt)


class _Fitter:
    """The best of a grid of (onset, ln σ, ln τ), then least squares. The other two parameters are linear."""

    def __init__(self, times: Array) -> None:
        step, end = times[1], times[-1]
        self.times = times
        self.bounds = np.array(
            [[-step, np.log(step / 4), np.log(step / 4)], [end, np.log(end), np.log(LONGEST * end)]]
        )
        axes = [
            np.linspace(low, high, n + 2)[1:-1]
            for low, high, n in zip(*self.bounds, (30, 8, 20), strict=True)
        ]
        self.grid = np.array(list(product(*axes)))
        self.shapes = self._shape(self.grid.T[:, :, None])

    def _shape(self, p: Array) -> Array:
        return convolved(self.times, p[0], np.exp(p[1]), np.exp(p[2]))

    def __call__(self, signal: Array) -> Array:
        known = np.isfinite(signal)
        if known.sum() < FEWEST_POINTS or np.ptp(signal[known]) < 1e-12:
            return np.array([0, 1, np.inf, 0, 0])
        y = signal[known] - signal[known].mean()

        def explained(shapes: Array) -> tuple[Array, Array]:
            x = shapes[..., known] - shapes[..., known].mean(axis=-1, keepdims=True)
            amplitudes = x @ y / np.maximum(np.sum(x**2, axis=-1), 1e-30)
            return amplitudes, amplitudes[..., None] * x

        start = self.grid[np.argmax(explained(self.shapes)[1] @ y)]
        scale = np.linalg.norm(y)
        p = least_squares(
            lambda p: (explained(self._shape(p))[1] - y) / scale, start, bounds=self.bounds, ftol=1e-4
        ).x
        amplitude = explained(self._shape(p))[0]
        constant = np.mean((signal - amplitude * self._shape(p))[known])
        return np.array([p[0], np.exp(p[1]), np.exp(p[2]), amplitude, constant])
