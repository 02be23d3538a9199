"""A quadratic model of the surface around one point, with the cone of a nearby intersection, and its step.

    E(d) = G·d + ½ dᵀHd + max over |λ| ≤ σ of (λ·(c + A d) - ½ ρ |λ|²),    c = (gap/2, 0),  A = (g, h)

With σ = 1 this is the upper state with its cusp smoothed over ρ. With a larger σ and ρ = 0 it is an exact
penalty on the gap, whose minimum is the Lagrange-Newton step to the intersection, λ being the multipliers.
"""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from scipy.linalg import null_space, orthogonal_procrustes
from scipy.optimize import brentq

from ase_reks.paths.coordinates.freedom import free_motions, largest, move, placed
from ase_reks.paths.coordinates.internals import CARTESIAN, Internals
from ase_reks.paths.points.point import SMOOTHED_GAP, Point
from ase_reks.states import Array

Pair = tuple[Point, Point]


class Model:
    """The Hessian starts from `Internals`, and learns from pairs of earlier points in those coordinates."""

    def __init__(
        self, atoms: Atoms, point: Point, pairs: Sequence[Pair], *, penalty: float | None = None
    ) -> None:
        self.atoms, self.point = placed(atoms, point.positions), point
        self.limit, self.softness = (1.0, SMOOTHED_GAP / 2) if penalty is None else (penalty, 1e-9)
        self.basis = free_motions(self.atoms)
        self.internals = Internals(atoms.numbers, point.positions)
        self._wilson = self.internals.evaluate(point.positions)[1]
        self._seen: dict[int, tuple[Array, Array]] = {}
        self.hessian = self.first_hessian = self.internals.metric(self._wilson)
        self.multipliers = np.zeros(2)
        if point.cone is not None:
            self.step(0.2)  # for the multipliers, which say whose curvature matters
        for before, after in pairs:
            self._learn(before, after)

    def _internal(self, point: Point) -> tuple[Array, Array]:
        """A point's coordinates, and the matrix that turns its gradients into these coordinates."""
        if id(point) not in self._seen:
            q, wilson = self.internals.evaluate(point.positions)
            weighted = self.internals.constants * wilson.T
            self._seen[id(point)] = q, np.linalg.solve(self.internals.metric(wilson), weighted)
        return self._seen[id(point)]

    def _lagrangian(self, point: Point, with_cone: bool) -> tuple[float, Array]:
        """The value and internal gradient at `point` of the function whose curvature the model needs."""
        q, transform = self._internal(point)
        if not with_cone or self.point.cone is None or point.cone is None:
            return point.energy, point.gradient @ transform
        # The two states mix from point to point, which turns (g, h) and c. Turn them back.
        q0, transform0 = self._internal(self.point)
        plane, plane0 = point.cone[1:] @ transform, self.point.cone[1:] @ transform0
        way = self.internals.difference(q, q0)
        length = np.linalg.norm(way) + 1e-9
        c, c0 = np.array([point.half_gap, 0]), np.array([self.point.half_gap, 0])
        theirs = np.vstack([(plane @ self._wilson).T, 2 * (c - plane @ way / 2) / length])
        ours = np.vstack([(plane0 @ self._wilson).T, 2 * (c0 + plane0 @ way / 2) / length])
        multipliers = orthogonal_procrustes(theirs, ours)[0] @ self.multipliers
        return point.mean + multipliers @ c, point.cone[0] @ transform + multipliers @ plane

    def secant(self, before: Point, after: Point) -> tuple[Array, Array] | None:
        """The step between two points and the gradient's change; None if the energies do not fit them."""
        try:
            way = self.internals.difference(self._internal(after)[0], self._internal(before)[0])
        except ZeroDivisionError:
            return None
        (energy0, gradient0), (energy1, gradient1) = (
            self._lagrangian(point, before.cone is not None and after.cone is not None)
            for point in (before, after)
        )
        s = self.basis @ (self.basis.T @ (self._internal(self.point)[1] @ way))
        mismatch = energy1 - energy0 - (gradient0 + gradient1) @ way / 2
        if abs(mismatch) > 0.02 + 0.1 * s @ self.first_hessian @ s:
            return None
        return s, self._wilson.T @ (gradient1 - gradient0)

    def _learn(self, before: Point, after: Point) -> None:
        """Anglada and Bofill's TS-BFGS update, which lets curvatures be negative."""
        if self.point.cone is not None and (before.cone is None or after.cone is None):
            return
        secant = self.secant(before, after)
        if secant is None or np.linalg.norm(secant[0]) < 1e-4:
            return  # a seam between the two, or noise
        s, y = secant
        curvatures, modes = np.linalg.eigh(self.hessian)
        push = modes @ (np.abs(curvatures) * (s @ modes))
        u = (y @ s) * y + (push @ s) * push
        u /= u @ s
        error = y - self.hessian @ s
        self.hessian = self.hessian + np.outer(error, u) + np.outer(u, error) - (error @ s) * np.outer(u, u)

    def step(
        self,
        trust: float,
        *,
        tangent: Array | None = None,
        advance: float = 0.0,
        tether: tuple[float, Array] | None = None,
    ) -> Array:
        """The step to the model's minimum that moves no atom by more than `trust`, (3 n_atoms,).

        With a `tangent` the step goes `advance` along it, and minimises only across it. A `tether`
        (stiffness, displacement) adds a spring that pulls towards that displacement.
        """
        point, basis = self.point, self.basis
        along = np.zeros(len(basis))
        if tangent is not None:
            along, basis = advance * tangent, basis @ null_space([tangent @ basis])
        curvatures, modes = np.linalg.eigh(basis.T @ self.hessian @ basis)
        curvatures, modes = np.maximum(np.abs(curvatures), CARTESIAN), basis @ modes
        slope = ((point.gradient if point.cone is None else point.cone[0]) + self.hessian @ along) @ modes
        if tether is not None:
            curvatures, slope = curvatures + tether[0], slope - tether[0] * tether[1] @ modes

        def across(shift: float) -> Array:
            compliance = 1 / (curvatures + shift)
            if point.cone is None:
                return -modes @ (compliance * slope)
            plane = point.cone[1:] @ modes
            c = np.array([point.half_gap, 0]) + point.cone[1:] @ along
            response = (plane * compliance) @ plane.T + self.softness * np.eye(2)
            self.multipliers = _within(response, c - plane @ (compliance * slope), self.limit)
            return -modes @ (compliance * (slope + self.multipliers @ plane))

        shift = 0.0
        if largest(across(0.0)) > trust:
            shift = np.exp(brentq(lambda t: largest(across(np.exp(t))) - trust, -40, 25, xtol=1e-3))
        return along + across(shift)

    def towards(self, first: Array, second: Array, fraction: float) -> Array:
        """The step to the place that lies between two geometries in internal coordinates."""
        q, transform = self._internal(self.point)
        try:
            ways = [self.internals.difference(self.internals.evaluate(x)[0], q) for x in (first, second)]
        except ZeroDivisionError:
            return ((1 - fraction) * first + fraction * second - self.point.positions).ravel()
        return transform @ ((1 - fraction) * ways[0] + fraction * ways[1])

    def positions_after(self, step: Array) -> Array:
        moved = self.atoms.copy()
        move(moved, self.internals.displace(self.point.positions, step, self.basis))
        return moved.positions


def _within(matrix: Array, vector: Array, limit: float) -> Array:
    """The λ that maximises λ·vector - ½ λᵀ matrix λ on the disc |λ| ≤ limit."""
    values, axes = np.linalg.eigh(matrix)
    values, parts = np.maximum(values, 1e-12), vector @ axes
    shift = 0.0
    if np.linalg.norm(parts / values) > limit:
        enough = 2 * np.linalg.norm(parts) / limit
        shift = brentq(lambda s: np.linalg.norm(parts / (values + s)) - limit, 0, enough, xtol=1e-16)
    return axes @ (parts / (values + shift))
