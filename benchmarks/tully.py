"""Tully's three models without decoherence: our outcomes beside mudslide's, with independent random numbers.

python benchmarks/tully.py [--trajectories 1000]
"""

import argparse

import mudslide
import numpy as np
from ase import units

from ase_reks.dynamics.hopping.driver import SurfaceHopping
from ase_reks.dynamics.models import Tully, particle

MASS, TRAVEL = 2000, 0.1  # atomic units; TRAVEL is the distance of the first step
CASES = [(1, 10, 4), (1, 20, 4), (2, 16, 8), (2, 30, 8), (3, 10, 10), (3, 30, 10)]  # model, momentum, edge
OUTCOMES = ("reflected, lower", "reflected, upper", "transmitted, lower", "transmitted, upper")
THEIR_MODELS = {
    1: mudslide.models.TullySimpleAvoidedCrossing,
    2: mudslide.models.TullyDualAvoidedCrossing,
    3: mudslide.models.TullyExtendedCouplingReflection,
}


def ours(model, momentum, edge, seed):
    atoms = particle(-edge, momentum, MASS)
    atoms.calc = Tully(model)
    dyn = SurfaceHopping(atoms, TRAVEL * MASS / momentum * units.AUT, rng=seed, decoherence="none")
    dyn.step()
    while abs(atoms.positions[0, 0]) < edge * units.Bohr:
        dyn.step()
    return 2 * (atoms.positions[0, 0] > 0) + dyn.state


def theirs(model, momentum, edge, seed):
    run = mudslide.SurfaceHoppingMD(
        THEIR_MODELS[model](),
        [-edge],
        [momentum / MASS],
        0,
        dt=TRAVEL * MASS / momentum,
        bounds=[-edge, edge],
        seed_sequence=seed,
        trace_every=10**6,
    )
    run.simulate()
    return 2 * (run.position[0] > 0) + run.state


def compare(case, n):
    """Both programs' fractions of each outcome, and the largest difference in standard errors."""
    a = np.bincount([ours(*case, seed) for seed in range(n)], minlength=4) / n
    b = np.bincount([theirs(*case, n + seed) for seed in range(n)], minlength=4) / n
    error = np.sqrt(np.maximum((a + b) * (1 - (a + b) / 2) / n, 1e-12))
    return a, b, np.max(np.abs(a - b) / error)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trajectories", type=int, default=1000)
    count = parser.parse_args().trajectories
    print(f"| model | momentum | {' | '.join(OUTCOMES)} | largest difference |")
    for case in CASES:
        a, b, sigmas = compare(case, count)
        cells = " | ".join(f"{x:.3f} / {y:.3f}" for x, y in zip(a, b, strict=True))
        print(f"| {case[0]} | {case[1]} | {cells} | {sigmas:.1f} σ |", flush=True)
