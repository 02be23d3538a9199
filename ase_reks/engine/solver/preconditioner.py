"""The one-electron part of the orbital Hessian, each block between two shells in its own eigenbasis."""

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.solver.response import Response


class Preconditioner:
    def __init__(self, response: Response) -> None:
        rotations, table = response.rotations, response.microstates
        core, virtual = ((part, part) for part in (rotations.core, rotations.virtual))
        electrons = response.weights @ table.electrons
        density = np.tensordot(electrons[1:], table.patterns, 1)
        # Where the active orbitals may turn freely, the natural ones have the most nearly diagonal Hessian.
        self.turn = np.eye(len(density)) if len(rotations.among_active) else np.linalg.eigh(density)[1]
        along = np.einsum("pi,spq,qi->is", self.turn, table.patterns, self.turn)
        g_core, g_active = response.operators[0], np.tensordot(along, response.operators[1:], 1)
        (high, self.virtual), (low, self.core) = (np.linalg.eigh(g_core[part]) for part in (virtual, core))

        # Each active orbital against the core, and against the virtual orbitals.
        levels = np.einsum(
            "pi,ipq,qi->i", self.turn, g_active[:, rotations.active, rotations.active], self.turn
        )
        in_core = np.einsum("pi,pq,qi->i", self.turn, g_core[rotations.active, rotations.active], self.turn)
        below, self.below = np.linalg.eigh(g_core[core] - g_active[:, *core])
        above, self.above = np.linalg.eigh(g_active[:, *virtual])
        filled = (along @ electrons[1:])[:, None]

        def floored(differences: Array, moved: Array) -> Array:
            return np.maximum(2 * abs(differences), 0.25 * abs(moved) + 1e-9).ravel()

        self.ends = rotations.ends[:-1]
        self.diagonal = np.concatenate(
            [
                floored(high[:, None] - low, electrons[0]),
                floored((in_core - levels)[:, None] - below, electrons[0] - filled),
                floored(above - levels[:, None], filled),
                np.ones(len(rotations.among_active)),
            ]
        )

    def _transform(self, vectors: Array, forward: bool) -> Array:
        k, (across, *sides, among) = len(vectors), np.split(vectors, self.ends, axis=1)
        across = across.reshape(k, len(self.virtual), len(self.core))
        parts = [self.virtual.T @ across @ self.core if forward else self.virtual @ across @ self.core.T]
        for side, modes in zip(sides, (self.below, self.above), strict=True):
            side = side.reshape(k, *modes.shape[:2])
            if forward:
                parts.append((self.turn.T @ side)[:, :, None] @ modes)
            else:
                parts.append(self.turn @ (modes @ side[..., None])[..., 0])
        return np.hstack([part.reshape(k, -1) for part in (*parts, among)])

    def solve(self, vectors: Array, shift: float = 0.0) -> Array:
        return self._transform(self._transform(vectors, True) / (self.diagonal + shift), False)

    def softest(self, count: int) -> Array:
        places = np.argsort(self.diagonal, kind="stable")[:count]
        return self._transform((np.arange(len(self.diagonal)) == places[:, None]).astype(float), False)
