"""How drivers reach a calculator. Where it lacks an optional method, they do the plain thing."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from warnings import catch_warnings

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed

from ase_reks.states import Array, MultiStateCalculator, Snapshot, SolutionChangeWarning, States


class _OneState:
    """An ordinary ASE calculator, seen as having a single state."""

    def __init__(self, calc: Any, atoms: Atoms) -> None:
        self._calc, self._atoms = calc, atoms.copy()
        self.energies = np.array([calc.get_potential_energy(self._atoms)])

    def forces(self, i: int) -> Array:
        return self._calc.get_forces(self._atoms)


def solve(calc: Any, atoms: Atoms) -> Any:
    """The states of a multi-state calculator, or the one state of any other."""
    states = calc.get_states(atoms) if hasattr(calc, "get_states") else _OneState(calc, atoms)
    if not np.isfinite(states.energies).all():
        raise CalculationFailed("the calculator gave energies that are not finite")
    return states


@contextmanager
def own_seam_reports() -> Iterator[None]:
    """Silence the calculator's warning, for a driver that finds and reports seams by itself."""
    with catch_warnings(action="ignore", category=SolutionChangeWarning):
        yield


def solve_quietly(atoms: Atoms) -> Any:
    """The states at `atoms`, for a driver that reports seams by itself."""
    with own_seam_reports():
        return solve(atoms.calc, atoms)


def prepare(
    states: States,
    forces: Iterable[int] = (),
    branching_vectors: Iterable[tuple[int, int]] = (),
    couplings: Iterable[tuple[int, int]] = (),
) -> None:
    """Announce the derivatives that will be asked for, so that they can share their work."""
    if hasattr(states, "prepare"):
        states.prepare(forces=forces, branching_vectors=branching_vectors, couplings=couplings)


def solution_change(states: States, previous: States) -> str | None:
    """Say in words how the electronic solution jumped since a neighbouring geometry; None if it did not."""
    return states.change_from(previous) if hasattr(states, "change_from") else None


def snapshot(calc: MultiStateCalculator) -> Snapshot:
    """What the calculator remembers of its last geometries, as plain arrays that `numpy.savez` stores."""
    return calc.snapshot() if hasattr(calc, "snapshot") else {}


def restore(calc: MultiStateCalculator, memory: Snapshot) -> None:
    """Make the calculator continue from a snapshot, with its solution and signs. `{}` means a cold start."""
    if hasattr(calc, "restore"):
        calc.restore(memory)
