"""The derivatives of one solution, computed on demand and kept."""

import threading
import weakref
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.following.solve import reopen
from ase_reks.engine.machine.threads import using_threads
from ase_reks.engine.solver.derivatives import Relaxed, Workspace
from ase_reks.engine.solver.solution import TARGET_SIZE, Solution
from ase_reks.engine.terms.one_electron import by_atom, density

_NEW = 1e-9  # a target with less than this outside the known ones is a combination of them
_owner = threading.local()


def release_workspace() -> None:
    """Only one surface in each thread holds its large arrays, however many calculators and states there are.

    The others rebuild them when needed, so this changes costs and no results.
    """
    if surface := getattr(_owner, "surface", lambda: None)():
        surface._workspace = None


class _LinearCache:
    """Values of a function that is linear in the target. Six targets at most give all the others for free."""

    def __init__(self) -> None:
        self.known = np.empty((0, TARGET_SIZE))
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

    def get(self, targets: Array, compute: Callable[[Array], tuple[Array, ...]]) -> list[Array]:
        missing = self.missing(targets)
        if len(missing):
            values = list(compute(missing))
            self.values = [np.concatenate(pair) for pair in zip(self.values, values, strict=False)] or values
            self.known = np.vstack([self.known, missing])
        return [np.tensordot(targets @ self.known.T, value, 1) for value in self.values]


class Surface:
    def __init__(self, solution: Solution, workspace: Workspace | None = None) -> None:
        self.solution = solution
        self._relaxed, self._gradients = _LinearCache(), _LinearCache()
        self._workspace: Workspace | None = None
        if workspace is not None:
            self._hold(workspace)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workspace": None}

    def _hold(self, workspace: Workspace) -> Workspace:
        release_workspace()
        self._workspace, _owner.surface = workspace, weakref.ref(self)
        return workspace

    @property
    def workspace(self) -> Workspace:
        if workspace := self._workspace:
            return workspace
        release_workspace()
        with using_threads(self.solution.model.threads):
            return self._hold(reopen(self.solution))

    def relaxed(self, targets: Array) -> Relaxed:
        with using_threads(self.solution.model.threads):
            return Relaxed(*self._relaxed.get(targets, lambda new: astuple(self.workspace.relax(new))))

    def gradients(self, targets: Array) -> Array:
        """(k, n_atoms, 3), for targets (k, TARGET_SIZE)."""
        with using_threads(self.solution.model.threads):
            values = self._gradients.get(targets, lambda new: (self.workspace.gradients(self.relaxed(new)),))
        return values[0] if values else np.zeros((len(targets), self.solution.mol.natm, 3))

    def gradient(self, target: Array) -> Array:
        """Whoever asks for a second gradient mostly wants more, and together they cost much less."""
        if len(self._gradients.known) and len(self._gradients.missing(target[None])):
            pairs = np.transpose(np.triu_indices(self.solution.model.n_states))
            kinds = (self.solution.element_target, self.solution.mixing_target)
            self.gradients(np.array([kind(i, j) for i, j in pairs for kind in kinds]))
        return self.gradients(target[None])[0]

    def coupling_target(self, i: int, j: int) -> Array:
        """Of (E_j − E_i) <i|∇j>, which stays finite."""
        solution = self.solution
        gap = solution.energies[j] - solution.energies[i]
        return solution.element_target(i, j) + gap * solution.mixing_target(i, j)

    def coupling(self, i: int, j: int, translation_invariant: bool) -> Array:
        solution = self.solution
        gap = solution.energies[j] - solution.energies[i]
        if gap == 0:
            raise ZeroDivisionError(f"states {i} and {j} are degenerate: use their branching vector instead")
        coupling = self.gradient(self.coupling_target(i, j)) / gap
        if translation_invariant:
            return coupling
        # The basis functions move too: ½ (<a|∂b> − <∂a|b>), times γ_ab − γ_ba.
        a, b = solution.occupied[:, -2:].T
        nabla = solution.mol.intor("int1e_ipovlp")
        moving = by_atom(solution.mol, a * (nabla @ b) - b * (nabla @ a)) / 2
        return coupling + solution.mixing_target(i, j)[-1] * moving

    def relaxed_state(self, i: int) -> Relaxed:
        return self.relaxed(self.solution.element_target(i, i)[None])

    def density(self, i: int) -> Array:
        """The relaxed density of state i, summed over spin, (n, n)."""
        relaxed = self.relaxed_state(i)
        return density(self.solution.occupied, self.solution.ensemble_weights, relaxed.t, relaxed.change)[0]

    def mean_fock(self, i: int) -> Array:
        with using_threads(self.solution.model.threads):
            return self.workspace.mean_fock(self.relaxed_state(i))
