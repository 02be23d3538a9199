"""Minimum-energy conical intersections: for ASE's optimizers, and by a tuned search."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from ase import Atoms
from ase.calculators.calculator import InputError
from ase.utils.abc import Optimizable

from ase_reks.files.output import PathLike
from ase_reks.paths.coordinates.freedom import largest, move
from ase_reks.paths.points.checks import calculator_of
from ase_reks.paths.points.point import Point, branching_plane, measure
from ase_reks.paths.searches.cone import Cone
from ase_reks.paths.searches.search import CLOSED_GAP, Callback, Descent, Search, plane_inverse
from ase_reks.protocol.access import own_seam_reports
from ase_reks.states import Array

STIFFNESS = 70.0  # eV/Å² towards the intersection; line searches need it stiffer than any bond
REACH = 0.3  # Å; the pull stops growing at about this distance


def _pair(atoms: Atoms, states: tuple[int, int]) -> tuple[int, int]:
    calc = calculator_of(atoms)
    if not hasattr(calc, "get_states"):
        raise InputError(f"an intersection needs a calculator with several states, not {type(calc).__name__}")
    if np.shape(states) != (2,) or not all(isinstance(i, Integral) and i >= 0 for i in states):
        raise InputError(f"states must be two state numbers such as (0, 1), not {states!r}")
    lower, upper = sorted(int(i) for i in states)
    if lower == upper:
        raise InputError(f"an intersection needs two different states, not {states!r}")
    count = len(calc.get_states(atoms).energies)
    if upper >= count:
        raise InputError(f"there is no state {upper}: the calculator has {count}, counted from 0")
    return lower, upper


class ConicalIntersection(Optimizable):
    """Give this to any ASE optimizer in place of the atoms, and it finds where two states meet lowest.

    The gradient is that of the pair's mean energy outside the branching plane, and inside it a spring to the
    intersection. The optimizer converges only once the gap is below 1 meV too.
    """

    def __init__(self, atoms: Atoms, states: tuple[int, int] = (0, 1)) -> None:
        self.atoms = atoms
        self.states = _pair(atoms, states)
        self._last: Point | None = None

    def _point(self) -> Point:
        calc, (lower, upper) = self.atoms.calc, self.states
        states = calc.get_states(self.atoms)
        if (
            self._last is None
            or not np.array_equal(self._last.positions, self.atoms.positions)
            or not np.array_equal(self._last.energies, states.energies)
        ):
            self._last = measure(calc, self.atoms, states, upper, lower)
        return self._last

    def _objective(self) -> tuple[float, Array]:
        """Fletcher's penalty function: the mean energy at the nearest intersection, plus the spring's."""
        point = self._point()
        assert point.cone is not None
        inverse = plane_inverse(point.cone[1:])
        away = inverse[:, 0] * point.half_gap
        stretch = np.hypot(1, np.linalg.norm(away) / REACH)
        value = point.mean - point.gradient @ away + STIFFNESS * REACH**2 * (stretch - 1)
        outside = point.gradient - inverse @ (point.cone[1:] @ point.gradient)
        return value, outside + STIFFNESS * away / stretch

    @property
    def gap(self) -> float:
        """Between the two states at the present geometry, in eV."""
        return 2 * self._point().half_gap

    def __len__(self) -> int:
        return len(self.atoms)

    def ndofs(self) -> int:
        return 3 * len(self.atoms)

    def get_x(self) -> Array:
        return self.atoms.get_positions().ravel()

    def set_x(self, x: Array) -> None:
        move(self.atoms, x.reshape(-1, 3))

    def get_value(self) -> float:
        return float(self._objective()[0])

    def get_gradient(self) -> Array:
        return self._objective()[1]

    def converged(self, gradient: Array, fmax: float) -> bool:
        return bool(largest(gradient) < fmax and self.gap < CLOSED_GAP)

    def iterimages(self) -> Iterator[Atoms]:
        return self.atoms.iterimages()


@dataclass(frozen=True, kw_only=True)
class Intersection(Search):
    """The result of `find_intersection`. `cone` is None unless the states meet there."""

    states: tuple[int, int]
    cone: Cone | None

    @property
    def gap(self) -> float:
        """In eV."""
        return float(np.ptp(self.energies[list(self.states)]))

    @property
    def energy(self) -> float:
        """The mean of the two states, in eV."""
        return float(np.mean(self.energies[list(self.states)]))


def find_intersection(
    atoms: Atoms,
    states: tuple[int, int] = (0, 1),
    *,
    fmax: float = 0.01,
    steps: int = 100,
    restart: PathLike | None = None,
    callback: Callback | None = None,
) -> Intersection:
    """Move `atoms` to the lowest nearby point where two states meet, by Lagrange-Newton steps.

    Converged means a gap below 1 meV, and forces below `fmax` (eV/Å) along the intersection. A search that is
    not converged after `steps` more steps warns, and a second call continues it. With a `restart` file, which
    is written at every step, it keeps its Hessian and its history too. `callback` gets each step's figures.
    """
    with own_seam_reports():
        lower, upper = _pair(atoms, states)
    descent = Descent(atoms, upper, lower)
    search = descent.search(fmax, steps, restart, callback)
    cone = None
    if 2 * descent.points[-1].half_gap < CLOSED_GAP:
        cone = Cone.from_vectors(*branching_plane(descent.here.states, lower, upper))
    return Intersection(**vars(search), states=(lower, upper), cone=cone)
