"""A molecule's motions as a rigid body, and the vibrations that are left."""

import numpy as np
from ase import Atoms
from scipy.linalg import null_space, orth

from ase_reks.states import Array

STRAIGHT = 5.0  # degrees; a soft bend is this far from straight at a force that still counts as a minimum


def rigid_motions(atoms: Atoms, *, mass_weighted: bool = False) -> Array:
    """Orthonormal translations and rotations, (3 n_atoms, ≤ 6).

    Periodic atoms do not rotate, and a lone atom, which stands for a particle on a model surface, has none.
    """
    return _motions(atoms, atoms.get_masses() if mass_weighted else np.ones(len(atoms)), linear=False)


def vibrations(atoms: Atoms) -> Array:
    """An orthonormal basis of the mass-weighted vibrations, (3 n_atoms, n_modes).

    An optimizer leaves a linear molecule slightly bent. Turning that about its axis is the second bend, and
    no rotation, so a nearly linear molecule has 3N - 5.
    """
    return null_space(_motions(atoms, atoms.get_masses(), linear=is_linear(atoms)).T)


def is_linear(atoms: Atoms) -> bool:
    """Whether the atoms form one chain whose every angle is within `STRAIGHT` of 180°."""
    arms = atoms.positions - atoms.positions.mean(axis=0)
    axis = np.linalg.eigh(arms.T @ arms)[1][:, -1]
    links = np.diff(arms[np.argsort(arms @ axis)], axis=0)
    lengths = np.linalg.norm(links, axis=1)
    straight = np.cos(np.radians(STRAIGHT)) * lengths[1:] * lengths[:-1]
    return bool(np.all(np.sum(links[1:] * links[:-1], axis=1) > straight))


def _motions(atoms: Atoms, masses: Array, *, linear: bool) -> Array:
    if len(atoms) == 1:
        return np.zeros((3, 0))
    arms = atoms.positions - masses @ atoms.positions / masses.sum()
    axes = np.linalg.eigh((masses * arms.T) @ arms)[1].T  # the long axis comes last
    motions = [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)]
    if not atoms.pbc.any():
        motions += [np.cross(axis, arms) for axis in axes[: 2 if linear else 3]]
    return orth((np.array(motions) * np.sqrt(masses)[:, None]).reshape(len(motions), -1).T, rcond=1e-6)
