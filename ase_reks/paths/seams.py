"""Tell a seam, where the electronic solution and the energies jump, from a fast but smooth change."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from ase_reks.paths.freedom import aligned, largest, may_turn, placed
from ase_reks.paths.point import solve
from ase_reks.states import Array, Snapshot, States, restore, snapshot, solution_change

SAME_ENERGY = 5e-3  # eV; solutions at one geometry whose states all agree this well are one solution
RESOLUTION = 0.005  # Å; a change that is still abrupt over so short a way is a jump


@dataclass(frozen=True)
class Seam:
    """A change of the electronic solution between image (or step) `after` and the next one.

    `jump` is the new solution's energies less the old one's at one geometry, (n_states,) in eV.
    """

    after: int
    jump: Array
    description: str


def describe_seams(seams: list[Seam], state: int, things: str) -> list[str]:
    return [
        f"Seam between {things} {seam.after} and {seam.after + 1}: the electronic solution changes and "
        f"S{state} jumps by {seam.jump[state]:+.3f} eV."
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


def find_seam(walk: Walk, start: Visit, end: Visit, after: int, depth: int) -> Seam | None:
    """Examine a change that the calculator reports: try the way back, then halve the way `depth` times."""
    description = solution_change(end.states, start.states)
    if description is None:
        return None
    back = walk(0.0, end.memory)
    if differ(back.states, start.states):
        return Seam(after, back.states.energies - start.states.energies, description)

    def narrow(t0: float, left: Visit, t1: float, right: Visit, depth: int) -> Seam | None:
        description = solution_change(right.states, left.states)
        if description is None:
            return None
        if depth == 0:
            return Seam(after, right.states.energies - left.states.energies, description)
        t = (t0 + t1) / 2
        middle = walk(t, left.memory)
        return narrow(t0, left, t, middle, depth - 1) or narrow(t, middle, t1, right, depth - 1)

    return narrow(0.0, start, 1.0, end, depth)


def seam_between(calc: Any, atoms: Atoms, start: Visit, end: Visit, after: int) -> Seam | None:
    """`find_seam` on the straight way between two geometries."""

    def walk(t: float, memory: Snapshot) -> Visit:
        return visit(calc, placed(atoms, (1 - t) * start.positions + t * target), memory)

    target = aligned(end.positions, start.positions) if may_turn(atoms, calc) else end.positions
    depth = int(np.ceil(np.log2(max(largest(target - start.positions) / RESOLUTION, 1.0))))
    return find_seam(walk, start, end, after, depth)
