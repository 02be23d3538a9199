"""What any multi-state calculator offers: the protocol that paths and dynamics use. Units are eV and Å.

`States` and `MultiStateCalculator` are all that a calculator must have. The functions below them reach
optional methods, and do the plain thing for a calculator that lacks them.
"""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

Array = NDArray[np.float64]
Snapshot = dict[str, NDArray[Any]]


class SolutionChangeWarning(UserWarning):
    """The electronic solution changed between neighbouring geometries, so the surfaces may jump there."""


class States(Protocol):
    """The electronic states at one geometry. The object stays valid after the atoms move on."""

    @property
    def energies(self) -> Array:
        """(n_states,), ascending."""

    def forces(self, i: int) -> Array:
        """-∇E_i, (n_atoms, 3)."""

    def coupling(self, i: int, j: int, translation_invariant: bool = False) -> Array:
        """<i|∇j> in 1/Å, (n_atoms, 3)."""

    def branching_vector(self, i: int, j: int) -> Array:
        """h_ij = <i|∇H|j> in eV/Å, (n_atoms, 3). It is finite at an intersection."""

    def overlap(self, other: Any) -> Array:
        """<self_i|other_j>, (n_states, n_states)."""


class MultiStateCalculator(Protocol):
    """An ASE calculator whose energy and forces are those of the state `parameters["state"]`."""

    parameters: Any

    def get_states(self, atoms: Atoms) -> States:
        """All states at the geometry of `atoms`. Asking twice computes once."""

    def set(self, *, state: int) -> Any:
        """Choose the state that ASE sees, without solving again."""


def prepare(
    states: States,
    forces: Iterable[int] = (),
    branching_vectors: Iterable[tuple[int, int]] = (),
    couplings: Iterable[tuple[int, int]] = (),
) -> None:
    """Announce the derivatives that will be asked for, so that they can share their work."""
    if hasattr(states, "prepare"):
        states.prepare(forces=forces, branching_vectors=branching_vectors, couplings=couplings)


def mixed_forces(states: States, weights: Array) -> Array:
    """Σ_i weights[i] forces(i), for the price of one gradient where the calculator can do that."""
    if hasattr(states, "mixed_forces"):
        return states.mixed_forces(weights)
    return np.sum([weights[i] * states.forces(int(i)) for i in np.flatnonzero(weights)], axis=0)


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
