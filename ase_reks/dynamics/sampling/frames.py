"""Put a molecule's Wigner samples into the frames of a ground-state run of its environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from scipy.linalg import svd

from ase_reks.dynamics.regions import isolated
from ase_reks.errors import BadInput
from ase_reks.states import Array

FARTHEST = 0.7  # Å; an atom that the best superposition misses by more is in another conformation


def check_frames(frames: Sequence[Atoms], minimum: Atoms, region: Any) -> None:
    if len(region) == len(minimum):
        raise BadInput("frames= gives an environment, but all atoms vibrate. Use QMMM, or FixAtoms.")
    if isinstance(frames, Atoms) or not len(frames):
        raise BadInput("frames must be a list of Atoms, from a ground-state run of the whole system.")
    for number, frame in enumerate(frames):
        if not np.array_equal(frame.numbers, minimum.numbers):
            raise BadInput(f"Frame {number} has other atoms than the minimum, or has them in another order.")


def settle(minimum: Atoms, region: Any, frame: Atoms, number: int) -> tuple[Atoms, Array]:
    """The frame with the minimum's molecule superposed on its own, and the rotation that this took.

    Masses and constraints are the minimum's: the run may have held the molecule, and files lose constraints.
    """
    ours, theirs = isolated(minimum, region), isolated(frame, region)
    masses = ours.get_masses()
    centre = masses @ theirs.positions / masses.sum()
    arms = ours.positions - ours.get_center_of_mass()
    # Kabsch's rotation. The trace of the identity keeps a linear molecule from turning about its axis.
    left, _, right = svd((masses * arms.T) @ (theirs.positions - centre) + 1e-7 * np.eye(3))
    turn = left * [1, 1, np.sign(np.linalg.det(left @ right))] @ right
    misses = centre + arms @ turn - theirs.positions
    if (worst := np.linalg.norm(misses, axis=1)).max() > FARTHEST:
        raise BadInput(
            f"In frame {number} atom {region[worst.argmax()]} is {worst.max():.1f} Å from its place in the "
            "minimum. Hold the molecule during the ground-state run, or sample each conformer by itself."
        )
    settled = minimum.copy()
    settled.cell, settled.pbc, settled.positions = frame.cell, frame.pbc, frame.positions
    settled.positions[region] += misses
    settled.set_momenta(frame.get_momenta(), apply_constraint=False)
    return settled, turn
