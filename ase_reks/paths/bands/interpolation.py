"""The first guess of a band: aligned end points, joined through any waypoints by ASE's IDPP."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from ase import Atoms
from ase.calculators.calculator import InputError
from ase.mep import NEB, idpp_interpolate
from ase.optimize import FIRE
from scipy.spatial.distance import pdist

from ase_reks.paths.coordinates.freedom import aligned, largest, move, placed
from ase_reks.states import Array


def interpolate(stations: Sequence[Atoms], n_images: int, turn: bool) -> list[Array]:
    """The positions of `n_images` images that pass through all the stations. The first station stays put."""
    atoms, stops = stations[0], [stations[0].get_positions()]
    for station in stations[1:]:
        stops.append(aligned(station.positions, stops[-1]) if turn else station.get_positions())
    for stop in stops:
        allowed = atoms.copy()
        move(allowed, stop)
        if largest(allowed.positions - stop) > 0.01:
            raise InputError("an end point or waypoint breaks the constraints of the first geometry")
    lengths = np.array([np.linalg.norm(end - start) for start, end in pairwise(stops)])
    if lengths.min() < 1e-3:
        raise InputError("two neighbouring end points or waypoints are the same geometry")
    intervals = np.ones(len(lengths), dtype=int)
    for _ in range(n_images - len(stops)):
        intervals[np.argmax(lengths / intervals)] += 1

    band = [stops[0]]
    for end, count in zip(stops[1:], intervals, strict=True):
        band += [*_idpp(atoms, band[-1], end, count), end]
    for i in range(1, n_images - 1):
        image = placed(atoms, band[i - 1])
        move(image, aligned(band[i], band[i - 1]) if turn else band[i])
        band[i] = image.positions
    return band


def _idpp(atoms: Atoms, start: Array, end: Array, intervals: int) -> list[Array]:
    line = np.linspace(start, end, intervals + 1)
    if intervals == 1 or len(atoms) < 3:
        return list(line[1:-1])
    closest = min(pdist(x).min() for x in np.linspace(start, end, 41))
    if closest < 0.3 * min(pdist(start).min(), pdist(end).min()):
        # Atoms meet head on, and by symmetry nothing would tell them which way to pass.
        sideways = np.random.default_rng(0).normal(scale=0.1, size=start.shape)
        line[1:-1] += np.sin(np.linspace(0, np.pi, len(line)))[1:-1, None, None] * sideways
    images = [placed(atoms, x) for x in line]
    band = NEB(images, k=1.0, method="improvedtangent")
    idpp_interpolate(band, traj=None, log=None, fmax=0.01, optimizer=FIRE, steps=200)
    return [image.positions for image in images[1:-1]]
