"""The determinants of the (2,2) ensemble, their weights, and the fractional occupations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ase_reks.engine.common import Array

# n[L, σ, s]: is the shell s (core, a, b) occupied with spin σ in microstate L?
OCCUPANCY = np.array(
    [
        [[1, 1, 0], [1, 1, 0]],
        [[1, 0, 1], [1, 0, 1]],
        [[1, 1, 0], [1, 0, 1]],
        [[1, 1, 1], [1, 0, 0]],
    ],
    dtype=float,
)
ELECTRONS = OCCUPANCY.sum(axis=1)  # N[L, s]
N_MICROSTATES, N_SHELLS = ELECTRONS.shape
N_ACTIVE = N_SHELLS - 1

# E_L holds ½ Σ_st (COULOMB[L, s, t] J_st − EXCHANGE[L, s, t] K_st).
COULOMB = np.einsum("Ls,Lt->Lst", ELECTRONS, ELECTRONS)
EXCHANGE = np.einsum("Lxs,Lxt->Lst", OCCUPANCY, OCCUPANCY)

OSS = np.array([0.0, 0.0, 2.0, -1.0])
TRIPLET = np.array([0.0, 0.0, 0.0, 1.0])

# Values of z = ln(smaller occupation) between which minima are looked for.
_SCAN = np.append(-np.geomspace(600.0, 1e-3, 160), 0.0)


def shell_of(n_occupied: int) -> Array:
    """The shell of each occupied orbital. The core comes first, and the active orbitals last."""
    return np.maximum(np.arange(n_occupied) - (n_occupied - N_SHELLS), 0)


def shell_slices(n_occupied: int) -> list[slice]:
    n_core = n_occupied - N_ACTIVE
    return [slice(0, n_core), *(slice(i, i + 1) for i in range(n_core, n_occupied))]


@dataclass(frozen=True)
class Pairing:
    """The occupations that minimise E_PPS, and their response to the E_L.

    They depend on one variable z, the logarithm of the smaller one. Arrays named `d_` are derivatives by z.
    """

    occupations: Array  # (n_a, n_b)
    pps: Array  # weights of the E_L
    des: Array
    d_roots: Array  # of (√n_a, √n_b)
    d_pps: Array
    d_des: Array
    compliance: float  # 1 / (∂²E_PPS/∂z²), so that ∂z/∂E_L = −compliance d_pps[L]

    @property
    def dz(self) -> Array:
        return -self.compliance * self.d_pps

    def ensemble_weights(self, w: float) -> Array:
        """c_L in E_SA = w E_PPS + (1 − w) E_OSS."""
        return w * self.pps + (1 - w) * OSS


def _interpolation(z: Any, delta: float) -> tuple[Any, Any, Any]:
    """f = x^(1 − (x+δ)/(2(1+δ))) with x = n_a n_b, and its first two derivatives by z."""
    y = np.exp(z)
    x, dx, ddx = y * (2 - y), 2 * y * (1 - y), 2 * y * (1 - 2 * y)
    log, dlog, ddlog = z + np.log(2 - y), 2 * (1 - y) / (2 - y), -2 * y / (2 - y) ** 2
    k = 0.5 / (1 + delta)
    power = 1 - k * (x + delta)
    f = np.exp(power * log)
    slope = power * dlog - k * dx * log
    return f, f * slope, f * (slope**2 + power * ddlog - 2 * k * dx * dlog - k * ddx * log)


def optimal_pairing(energies: Array, delta: float) -> Pairing:
    """Minimise E_PPS = (n_a E_1 + n_b E_2)/2 − f (E_3 − E_4) over the occupations."""
    half_gap, exchange = abs(energies[1] - energies[0]) / 2, energies[2] - energies[3]
    order = slice(None, None, 1 if energies[0] <= energies[1] else -1)

    def slope(z: Any) -> Any:
        return half_gap - exchange * _interpolation(z, delta)[1] * np.exp(-z)

    def energy(z: float) -> float:
        return half_gap * np.exp(z) - exchange * _interpolation(z, delta)[0]

    slopes = slope(_SCAN)
    brackets = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
    z = min((brentq(slope, _SCAN[i], _SCAN[i + 1], xtol=1e-15) for i in brackets), key=energy, default=None)
    y = f = df = compliance = 0.0
    if z is not None and energy(z) < 0:
        y = np.exp(z)
        f, df, ddf = _interpolation(z, delta)
        compliance = 1 / (half_gap * y - exchange * ddf)
    n, dn = np.array([2 - y, y])[order], np.array([-y, y])[order]
    return Pairing(
        occupations=n,
        pps=np.array([*n / 2, -f, f]),
        des=np.array([*n[::-1] / 2, f, -f]),
        d_roots=np.array([-y / np.sqrt(2 - y), np.sqrt(y)])[order] / 2,
        d_pps=np.array([*dn / 2, -df, df]),
        d_des=np.array([*dn[::-1] / 2, df, -df]),
        compliance=compliance,
    )
