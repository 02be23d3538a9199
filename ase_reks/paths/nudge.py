"""Tangents and forces of a band from ASE's NEB, and the quasi-Newton step that answers them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from ase import Atoms
from ase.mep import NEB
from ase.mep.neb import NEBState

from ase_reks.paths.freedom import aligned, free_motions, largest, placed
from ase_reks.paths.model import Model
from ase_reks.paths.point import Point
from ase_reks.paths.seams import Seam
from ase_reks.states import Array

SPRING = 2.0  # eV/Å². It only sets how even the spacing must be, since the step spaces the images directly.
LEAST_BARRIER = 0.01  # eV; no image climbs a smaller bump


def flanks(seams: Sequence[Seam], count: int) -> set[int]:
    """The images beside the seams, end points left out."""
    return {i for seam in seams for i in (seam.after, seam.after + 1) if 0 < i < count - 1}


def summits(energies: Array, seams: Sequence[Seam]) -> list[int]:
    """In each part between seams, the highest image that has lower ones on both sides."""
    found = []
    for start, end in pairwise([0, *(seam.after + 1 for seam in seams), len(energies)]):
        tops = [
            i
            for i in range(start + 1, end - 1)
            if energies[i] >= energies[i - 1 : i + 2].max()
            and energies[i] > max(energies[start:i].min(), energies[i + 1 : end].min()) + LEAST_BARRIER
        ]
        found += [max(tops, key=lambda i: energies[i])] if tops else []
    return found


@dataclass(frozen=True)
class Nudge:
    force: float  # the largest on an atom
    tangent: Array


class Shape:
    """A band as it lies. Each image sees its neighbours turned to match it, so rigid motions play no part."""

    def __init__(
        self,
        atoms: Atoms,
        points: Sequence[Point],
        *,
        state: int,
        seams: Sequence[Seam],
        held: Collection[int],
        climb: bool,
        turn: bool,
    ) -> None:
        self.atoms, self.points, self.turn = atoms, points, turn
        self.free = [i for i in range(1, len(points) - 1) if i not in held]
        self.energies = np.array([point.energy for point in points])
        for seam in seams:  # a jump is neither uphill nor downhill
            self.energies[seam.after + 1 :] -= seam.jump[state]
        self.climbing = [i for i in summits(self.energies, seams) if climb and i in self.free]
        self.lengths = np.array([np.linalg.norm(self.way(i, i + 1)) for i in range(len(points) - 1)])
        self.distances = np.concatenate([[0], np.cumsum(self.lengths)])
        self.nudges = {i: self._nudge(i) for i in range(1, len(points) - 1)}
        self.fmax = max((self.nudges[i].force for i in self.free), default=0.0)

    def way(self, i: int, j: int, positions: Array | None = None) -> Array:
        """From image i to image j, or to image j at other positions."""
        here, there = self.points[i].positions, self.points[j].positions if positions is None else positions
        return ((aligned(there, here) if self.turn else there) - here).ravel()

    def _nudge(self, i: int) -> Nudge:
        point = self.points[i]
        basis = free_motions(placed(self.atoms, point.positions))
        triple = []
        for j in (i - 1, i, i + 1):
            way = basis @ (self.way(i, j) @ basis)
            way *= 0 if j == i else self.lengths[min(i, j)] / max(np.linalg.norm(way), 1e-12)
            image = Atoms(self.atoms.numbers, point.positions + way.reshape(-1, 3))
            NEB.freeze_results_on_image(image, energy=self.energies[j], forces=-point.gradient.reshape(-1, 3))
            triple.append(image)
        band = NEB(triple, k=SPRING, climb=i in self.climbing, method="improvedtangent")
        force = largest(band.get_forces())
        state = NEBState(band, triple, band.energies)
        tangent = band.neb_method.get_tangent(state, state.spring(0), state.spring(1), 1).ravel()
        if not tangent.any():  # three equal energies
            tangent = (triple[2].positions - triple[0].positions).ravel()
        return Nudge(force, tangent / np.linalg.norm(tangent))

    def advances(self, models: dict[int, Model], trust: Sequence[float]) -> Array:
        """How far each image goes along the band: to a summit if it climbs, else to an even spacing."""
        targets = self.distances.copy()
        for i in self.climbing:
            tangent, sides = self.nudges[i].tangent, self.lengths[i - 1 : i + 1]
            bend = 2 * np.sum((self.energies[i] - self.energies[[i - 1, i + 1]]) / sides) / sides.sum()
            bend = max(bend, -tangent @ models[i].hessian @ tangent)
            reach = min(trust[i] / largest(tangent), sides.min() / 2)
            targets[i] += np.clip(self.points[i].gradient @ tangent / bend, -reach, reach)
        anchors = [i for i in range(len(targets)) if i not in self.free or i in self.climbing]
        targets = np.interp(np.arange(len(targets)), anchors, targets[anchors])
        advances = targets - self.distances
        return advances * min(1.0, 0.7 * self.lengths.mean() / max(np.abs(advances).max(), 1e-12))

    def moves(self, models: dict[int, Model], trust: Sequence[float], content: float) -> dict[int, Array]:
        """New positions of the images that have to move. One whose force is below `content` may stay.

        An image's tangent points to its higher neighbour. The force along it thus acts as a spring across the
        band, of stiffness force / spacing, and the steps are taken from the top down with that spring in them.
        """
        advances, moved = self.advances(models, trust), {}  # type: Array, dict[int, Array]
        for i in sorted(self.free, key=lambda i: -self.energies[i]):
            nudge, up = self.nudges[i], max(i - 1, i + 1, key=lambda j: self.energies[j])
            stiffness = abs(self.points[i].gradient @ nudge.tangent) / self.lengths[min(i, up)]
            shift = self.way(i, up, moved.get(up)) - self.way(i, up)
            step = models[i].step(
                trust[i], tangent=nudge.tangent, advance=advances[i], tether=(stiffness, shift)
            )
            if nudge.force > content or largest(step) > 0.004:
                moved[i] = models[i].positions_after(step)
        return moved
