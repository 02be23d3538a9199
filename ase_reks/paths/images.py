"""The electronic structure of a band's images, as tasks that any executor can run."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from ase_reks.paths.freedom import placed
from ase_reks.paths.point import Point, measure, naming_failures, own_seam_reports, state_of
from ase_reks.paths.seams import Seam, differ, rank, seam_between, visit
from ase_reks.states import Array, Snapshot, solution_change


@dataclass(frozen=True)
class Images:
    """The molecule and a calculator that is only ever copied, so that no image sees another's orbitals."""

    atoms: Atoms
    calc: Any
    count: int

    def evaluate(self, positions: Array, memory: Snapshot) -> Point:
        calc, atoms = deepcopy(self.calc), placed(self.atoms, positions)
        return measure(calc, atoms, visit(calc, atoms, memory).states, state_of(calc))

    def returns(self, old: Point, new: Point) -> bool:
        """Whether the way back from `new` ends on the solution of `old`, with no jump in between."""
        calc = deepcopy(self.calc)
        start, end = (visit(calc, placed(self.atoms, p.positions), p.memory) for p in (old, new))
        back = visit(calc, placed(self.atoms, old.positions), new.memory)
        return not (differ(back.states, start.states) or seam_between(calc, self.atoms, start, end, 0))

    def compare(self, left: Point, right: Point, after: int) -> Seam | int | None:
        """Carry each of two neighbours' solutions over to the other's geometry.

        Returns None if they are one solution, and else the seam between them. But where a neighbour's solution
        is the lower one, that place is not the seam: then it returns the number of the image that should change.
        """
        calc = deepcopy(self.calc)
        here, there = (placed(self.atoms, p.positions) for p in (left, right))
        start, end = visit(calc, here, left.memory), visit(calc, there, right.memory)
        onward, back = visit(calc, there, left.memory).states, visit(calc, here, right.memory).states
        rivals = [(after + 1, end.states, onward), (after, start.states, back)]
        jumps = []
        for (number, own, other), sign in zip(rivals, (1, -1), strict=True):
            if differ(own, other):
                if rank(other) < rank(own) - 1e-4 and 0 < number < self.count - 1:
                    return number
                jumps.append(sign * (own.energies - other.energies))
        if jumps:
            description = solution_change(end.states, start.states) or "two solutions exist side by side"
            return Seam(after, np.mean(jumps, axis=0), description)
        return seam_between(calc, self.atoms, start, end, after)


def run_tasks(
    executor: Executor, task: Callable[..., Any], jobs: Mapping[int, tuple]
) -> Iterator[tuple[int, Any]]:
    """`task(*arguments)` for each image number. The first to fail stops the rest, and is named."""
    futures = {}
    try:
        for number, arguments in jobs.items():
            futures[number] = future = executor.submit(_quietly, task, *arguments)
            if future.done() and future.exception():
                break
        for number, future in futures.items():
            with naming_failures(f"image {number}"):
                result = future.result()
            yield number, result
    finally:
        for future in futures.values():
            future.cancel()


def _quietly(task: Callable[..., Any], *arguments: Any) -> Any:
    with own_seam_reports():
        return task(*arguments)
