"""Values of a function that is linear in the target. Known targets give their combinations for free."""

from collections.abc import Callable

import numpy as np

from ase_reks.engine.common import Array

Compute = Callable[[Array], tuple[Array, ...]]

_NEW = 1e-9  # a target with less than this outside the known ones is a combination of them


class LinearCache:
    def __init__(self, size: int) -> None:
        self.known = np.empty((0, size))
        self.values: list[Array] = []

    def missing(self, targets: Array) -> Array:
        """Orthonormal directions that complete the known ones, so that no error is amplified."""
        known = self.known
        for _ in targets:
            rests = targets - targets @ known.T @ known
            rests -= rests @ known.T @ known
            sizes = np.linalg.norm(rests, axis=1)
            if sizes.max() < _NEW:
                break
            known = np.vstack([known, rests[sizes.argmax()] / sizes.max()])
        return known[len(self.known) :]

    def get(self, targets: Array, compute: Compute) -> list[Array]:
        missing = self.missing(targets)
        if len(missing):
            values = list(compute(missing))
            self.values = [np.concatenate(pair) for pair in zip(self.values, values, strict=False)] or values
            self.known = np.vstack([self.known, missing])
        return [np.tensordot(targets @ self.known.T, value, 1) for value in self.values]
