"""One geometry with all that a driver keeps of it: plain arrays, which cross processes and go into files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms

from ase_reks.paths.coordinates.freedom import free_motions, restraint
from ase_reks.protocol.access import prepare, snapshot
from ase_reks.states import Array, Snapshot, States

SMOOTHED_GAP = 0.1  # eV; below it a parabola replaces the tip of the upper state's cusp
NEAR_GAP = 1.0  # eV; below it a step has to know the cone's shape


@dataclass(frozen=True)
class Point:
    """The surface that a driver walks on, at one geometry. Gradients are flat, and free of constrained parts.

    Near an intersection the surface is `mean + |(half_gap + g·d, h·d)|` after a step d, and `cone` holds
    the gradient of the mean, g and h.
    """

    positions: Array
    energies: Array
    memory: Snapshot
    energy: float
    gradient: Array
    mean: float = 0.0
    half_gap: float = 0.0
    cone: Array | None = None
    properties: dict[str, Array] = field(default_factory=dict)

    @property
    def smoothed(self) -> bool:
        return self.cone is not None and 2 * self.half_gap < SMOOTHED_GAP


def branching_plane(states: States, lower: int, upper: int) -> Array:
    """(3, 3 n_atoms): the gradients of the pair's mean energy, half gap (g) and coupling (h)."""
    prepare(states, forces=(lower, upper), branching_vectors=[(lower, upper)])
    below, above = states.forces(lower), states.forces(upper)
    vectors = [-(above + below) / 2, -(above - below) / 2, states.branching_vector(lower, upper)]
    return np.reshape(vectors, (3, -1))


def properties(
    states: States, state: int, names: Sequence[str] = ("forces", "charges", "dipole")
) -> dict[str, Array]:
    """Those of a state's named properties that the calculator has."""
    return {name: np.array(getattr(states, name)(state)) for name in names if hasattr(states, name)}


def measure(calc: Any, atoms: Atoms, states: States, state: int, partner: int | None = None) -> Point:
    """The point on `state`, its cusp smoothed. With a `partner` below it, the point on the pair's mean."""
    energies = np.array(states.energies)
    basis = free_motions(atoms)
    extra_energy, extra_gradient = restraint(atoms)
    lower = state - 1 if partner is None else partner
    gap = energies[state] - energies[lower] if lower >= 0 else np.inf
    here = atoms.get_positions(), energies

    if partner is None and gap > NEAR_GAP:
        gradient = (extra_gradient - states.forces(state).ravel()) @ basis @ basis.T
        energy = energies[state] + extra_energy
        return Point(*here, snapshot(calc), energy, gradient, properties=properties(states, state))

    cone = branching_plane(states, lower, state)
    cone[0] += extra_gradient
    cone = cone @ basis @ basis.T
    mean = energies[state] - gap / 2 + extra_energy
    energy, gradient = mean, cone[0]
    if partner is None:
        # Huber's function: gap/2 outside SMOOTHED_GAP, and inside it the parabola that joins on smoothly.
        slope = min(gap / SMOOTHED_GAP, 1.0)
        energy = mean + slope * gap / 2 + (1 - slope**2) * SMOOTHED_GAP / 4
        gradient = cone[0] + slope * cone[1]
    return Point(*here, snapshot(calc), energy, gradient, mean, gap / 2, cone, properties(states, state))
