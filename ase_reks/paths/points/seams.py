"""Tell a seam, where the electronic solution and the energies jump, from a fast but smooth change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed

from ase_reks.paths.coordinates.freedom import aligned, largest, may_turn, placed
from ase_reks.protocol.access import restore, snapshot, solution_change, solve
from ase_reks.states import Array, Snapshot, States

SAME_ENERGY = 5e-3  # eV; solutions at one geometry whose states all agree this well are one solution
NEAR, FAR = 0.125, 0.5  # Å: how far a calculator is sure to see a seam, and to continue a solution
RESOLUTION = 0.005  # Å; a change that is still abrupt over so short a way is a jump


@dataclass(frozen=True)
class Seam:
    """A change of the electronic solution between image (or step) `after` and the next one.

    `jump` is the new solution's energies less the old one's at one geometry, (n_states,) in eV. It is
    NaN if the SCF failed between the two.
    """

    after: int
    jump: Array
    description: str


def describe_seams(seams: list[Seam], state: int, things: str) -> list[str]:
    return [
        f"Seam between {things} {seam.after} and {seam.after + 1}: "
        + (
            f"{seam.description}, so the jump is unknown."
            if np.isnan(seam.jump[state])
            else f"the electronic solution changes and S{state} jumps by {seam.jump[state]:+.3f} eV."
        )
        for seam in seams
    ]


@dataclass(frozen=True)
class Visit:
    """A solution, and what the calculator needs to continue from it."""

    positions: Array
    states: States
    memory: Snapshot


Walk = Callable[[float, Snapshot], Visit]  # the solution at a fraction of the way, continued from a memory


def visit(calc: Any, atoms: Atoms, memory: Snapshot | None = None) -> Visit:
    """Solve at `atoms`, continuing from `memory` or else from wherever the calculator was."""
    if memory is not None:
        restore(calc, memory)
    return Visit(atoms.get_positions(), solve(calc, atoms), snapshot(calc))


def differ(one: States, other: States) -> bool:
    """Whether these are two solutions, given that they are at one geometry."""
    return bool(np.abs(one.energies - other.energies).max() > SAME_ENERGY)


def rank(states: States) -> float:
    """The energy that decides between solutions: the one the SCF minimises, else the states' mean."""
    return float(getattr(states, "ensemble_energy", np.mean(states.energies)))


def find_seam(walk: Walk, start: Visit, end: Visit, after: int, depth: int, pieces: int = 1) -> Seam | None:
    """Walk the way in `pieces`, and examine any change that the calculator reports on one of them."""
    left = start
    try:
        for k in range(1, pieces + 1):
            right = end if k == pieces else walk(k / pieces, left.memory)
            if found := _narrow(walk, (k - 1) / pieces, left, k / pieces, right, depth):
                return Seam(after, *found)
            left = right
    except CalculationFailed:  # as it may where a solution ends
        return Seam(after, np.full(len(start.states.energies), np.nan), "the SCF fails on the way")
    return None


def _narrow(
    walk: Walk, t0: float, left: Visit, t1: float, right: Visit, depth: int
) -> tuple[Array, str] | None:
    """A change is a jump if the way back differs, or if it is still there after `depth` halvings."""
    description = solution_change(right.states, left.states)
    if description is None:
        return None
    back = walk(t0, right.memory)
    if differ(back.states, left.states):
        return back.states.energies - left.states.energies, description
    if depth <= 0:
        return right.states.energies - left.states.energies, description
    t = (t0 + t1) / 2
    middle = walk(t, left.memory)
    return _narrow(walk, t0, left, t, middle, depth - 1) or _narrow(walk, t, middle, t1, right, depth - 1)


def way(calc: Any, atoms: Atoms, start: Array, end: Array) -> Array:
    """The displacement from one geometry to another, less any rigid motion that changes nothing."""
    return (aligned(end, start) if may_turn(atoms, calc) else end) - start


def describe_gaps(calc: Any, atoms: Atoms, geometries: Sequence[Array]) -> list[str]:
    """A caveat, if some neighbours are too far apart for `seam_between`."""
    far = any(largest(way(calc, atoms, start, end)) > FAR for start, end in pairwise(geometries))
    caveat = f"Seams were not looked for where an atom moves over {FAR} Å between neighbours."
    return [caveat] if far and hasattr(calc, "snapshot") else []


def seam_between(calc: Any, atoms: Atoms, start: Visit, end: Visit, after: int) -> Seam | None:
    """`find_seam` on the straight way between two geometries, if they are near enough for there to be one."""

    def walk(t: float, memory: Snapshot) -> Visit:
        return visit(calc, placed(atoms, start.positions + t * step), memory)

    step = way(calc, atoms, start.positions, end.positions)
    length = max(largest(step), RESOLUTION)
    if length > FAR or not hasattr(start.states, "change_from"):
        return None
    pieces = int(np.ceil(length / NEAR))
    return find_seam(walk, start, end, after, int(np.ceil(np.log2(length / pieces / RESOLUTION))), pieces)
