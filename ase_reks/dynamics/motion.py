"""Changes of the momenta that keep the total energy: at a hop, and at a seam."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixBondLengths, FixCartesian, FixCom, FixedLine, FixedPlane

from ase_reks.protocol.access import prepare
from ase_reks.states import Array, States

DIRECTIONS = ("coupling", "gradient", "velocity")  # each falls back on the next
VANISHING = 1e-8  # the norm below which a vector gives no direction
LINEAR = 0.02  # Å: a molecule that is thinner than this about an axis does not rotate about it
HONOURED = (FixAtoms, FixBondLengths, FixCartesian, FixCom, FixedLine, FixedPlane)


def check_constraints(atoms: Atoms) -> None:
    """Refuse constraints that add energy, or that do not define the allowed momenta."""
    for constraint in atoms.constraints:
        if not isinstance(constraint, HONOURED):
            names = ", ".join(kind.__name__ for kind in HONOURED)
            raise ValueError(
                f"Surface hopping cannot honour {type(constraint).__name__}; it honours {names}."
            )


def rigid_motions(atoms: Atoms) -> Array:
    """Orthonormal mass-weighted translations and rotations, (6, 3 n_atoms); 5 rows if linear."""
    masses = atoms.get_masses()
    arms = atoms.positions - atoms.get_center_of_mass()
    moments, axes = atoms.get_moments_of_inertia(vectors=True)
    motions = [np.broadcast_to(axis, arms.shape) for axis in axes]
    motions += [np.cross(axis, arms) for axis in axes[moments > masses.min() * LINEAR**2]]
    rows = (np.array(motions) * np.sqrt(masses)[:, None]).reshape(len(motions), -1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def internal_momenta(atoms: Atoms) -> Array:
    """The momenta less those of the rigid body. A lone particle and constrained atoms keep them all."""
    if len(atoms) == 1 or atoms.constraints:
        return atoms.get_momenta()
    roots, rigid = np.sqrt(atoms.get_masses())[:, None], rigid_motions(atoms)
    weighted = (atoms.get_momenta() / roots).ravel()
    return (weighted - rigid @ weighted @ rigid).reshape(-1, 3) * roots


def hop_direction(atoms: Atoms, states: States, old: int, new: int, first: str) -> tuple[str, Array | None]:
    """The name and unit vector of the first direction from `first` on that is finite and does not vanish."""

    def candidates() -> Iterator[tuple[str, Array]]:
        if first == "coupling":
            prepare(states, forces=[new], couplings=[(old, new)])
            yield "coupling", states.coupling(old, new, translation_invariant=True)
        if first != "velocity":
            yield "gradient", states.forces(new) - states.forces(old)
        yield "velocity", internal_momenta(atoms)

    for name, vector in candidates():
        if np.isfinite(vector).all():
            allowed = np.array(vector, dtype=float)
            for constraint in atoms.constraints:
                constraint.adjust_momenta(atoms, allowed)
            if (norm := np.linalg.norm(allowed)) > VANISHING:
                return name, allowed / norm
    return "none", None


def pay(atoms: Atoms, direction: Array, energy: float) -> bool:
    """Take `energy` from the motion along `direction` by the smallest push; False if it holds too little."""
    a, b = _parabola(atoms, direction)
    discriminant = b**2 - 4 * a * energy
    if a < VANISHING**2 or discriminant < 0:
        return False
    atoms.set_momenta(atoms.get_momenta() + (np.copysign(np.sqrt(discriminant), b) - b) / (2 * a) * direction)
    return True


def reverse(atoms: Atoms, direction: Array) -> None:
    """Turn round the motion along `direction`. The kinetic energy stays."""
    a, b = _parabola(atoms, direction)
    atoms.set_momenta(atoms.get_momenta() - b / a * direction)


def _parabola(atoms: Atoms, direction: Array) -> tuple[float, float]:
    """a and b in K(p + x direction) = K(p) + b x + a x²."""
    per_mass = direction / atoms.get_masses()[:, None]
    return 0.5 * float(np.vdot(per_mass, direction)), float(np.vdot(per_mass, atoms.get_momenta()))
