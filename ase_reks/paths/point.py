"""One geometry with all that a driver keeps of it: plain arrays, which cross processes and go into files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any
from warnings import catch_warnings

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed, InputError

from ase_reks.paths.freedom import free_motions, restraint
from ase_reks.states import Array, Snapshot, SolutionChangeWarning, States, prepare, snapshot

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
        raise CalculationFailed("the calculator gave an energy that is not a number")
    return states


def calculator_of(atoms: Atoms) -> Any:
    if atoms.calc is None:
        raise InputError("the atoms have no calculator; set atoms.calc first")
    return atoms.calc


def state_of(calc: Any) -> int:
    if not hasattr(calc, "get_states"):
        return 0
    if calc.parameters.get("track", "energy") != "energy":
        raise InputError("scans, bands and minima count the states by energy; set track='energy'")
    return int(calc.parameters.get("state", 0))


def check_limits(fmax: float, steps: int) -> None:
    if not 0 < fmax < np.inf:
        raise InputError(f"fmax must be a positive force in eV/Å, not {fmax}")
    if not isinstance(steps, Integral) or steps < 0:
        raise InputError(f"steps must be a whole number, 0 or more, not {steps}")


def check_same_atoms(images: Sequence[Atoms]) -> None:
    if not images:
        raise InputError("there are no geometries")
    for image in images[1:]:
        if not np.array_equal(image.numbers, images[0].numbers):
            found = " and ".join(one.get_chemical_formula("reduce") for one in (images[0], image))
            raise InputError(f"all geometries need the same atoms in the same order, unlike {found}")
    charges = {image.info["charge"] for image in images if "charge" in image.info}
    if "charge" not in images[0].info and any(charges):
        raise InputError(f"a later geometry has the charge {max(charges, key=abs)}, but the first has none")
    if len(charges) > 1:
        raise InputError(f"all geometries need the same charge, but they have {sorted(charges)}")


@contextmanager
def naming_failures(what: str) -> Iterator[None]:
    """Say where an error happened. ASE's own errors keep their type; others become `CalculationFailed`."""
    try:
        yield
    except Exception as error:
        own = type(error).__module__ == CalculationFailed.__module__
        raise (type(error) if own else CalculationFailed)(f"{what} failed: {error}") from error


@contextmanager
def own_seam_reports() -> Iterator[None]:
    """Silence the calculator's warning, for a driver that finds and reports seams by itself."""
    with catch_warnings(action="ignore", category=SolutionChangeWarning):
        yield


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
