"""How drivers reach a calculator. Where it lacks an optional method, they do the plain thing."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed
from numpy.typing import NDArray

from ase_reks.errors import BadInput, warn
from ase_reks.states import Array, MultiStateCalculator, Snapshot, SolutionChangeWarning, State, States

_driver_reports_seams = ContextVar("driver_reports_seams", default=False)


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
    """Silence the calculator's warning, for a driver that finds and reports seams by itself.

    It binds this thread only. Python's warning filters belong to all threads, and are left alone.
    """
    token = _driver_reports_seams.set(True)
    try:
        yield
    finally:
        _driver_reports_seams.reset(token)


def warn_of_seam(message: str) -> None:
    """For a calculator whose solution has jumped."""
    if not _driver_reports_seams.get():
        warn(message, SolutionChangeWarning)


def quantum_atoms(calc: Any, atoms: Atoms) -> NDArray[np.intp]:
    """The indices of the atoms that carry the states: all, unless the calculator has an environment."""
    chosen = getattr(calc, "quantum_atoms", None)
    return np.arange(len(atoms))[slice(None) if chosen is None else np.asarray(chosen)]


def energy_of(states: Any, state: State) -> float:
    """In eV, of a singlet or of the triplet."""
    if not isinstance(state, str):
        return float(states.energies[state])
    if not hasattr(states, "energy"):
        raise BadInput(f"the calculator has no state {state}: its states need a method energy({state!r})")
    return float(states.energy(state))


def solve_quietly(atoms: Atoms) -> Any:
    """The states at `atoms`, for a driver that reports seams by itself."""
    with own_seam_reports():
        return solve(atoms.calc, atoms)


def prepare(
    states: States,
    forces: Iterable[State] = (),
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
