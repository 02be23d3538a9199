"""Checks of users' arguments, each with a message that names the argument and what it may be."""

import os
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from ase import Atoms

MAX_SAMPLES = 100_000
MAX_STEPS = 10_000_000


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> None:
    if not (
        isinstance(value, Real)
        and np.isfinite(float(value))
        and (float(value) > 0 or (or_zero and value == 0))
    ):
        raise ValueError(f"{name} must be {'zero or ' * or_zero}a positive number, not {value!r}.")


def check_count(name: str, value: Any, lowest: int, highest: int) -> None:
    if not (isinstance(value, Integral) and lowest <= int(value) <= highest):
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}.")


def check_masses(atoms: Atoms) -> None:
    masses = atoms.get_masses()
    if not (np.isfinite(masses).all() and (masses > 0).all()):
        raise ValueError("Every atom needs a positive mass.")


def check_moving_atoms(atoms: Atoms) -> None:
    """The atoms can start a trajectory."""
    if not hasattr(atoms.calc, "get_states"):
        raise ValueError("Surface hopping needs a multi-state calculator, such as atoms.calc = SSR(state=1).")
    if atoms.calc.parameters.get("track", "energy") != "energy":
        raise ValueError(
            'Surface hopping chooses the state by itself. Leave the calculator at track="energy".'
        )
    check_masses(atoms)
    if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.get_momenta()).all()):
        raise ValueError("The positions and momenta must be finite numbers.")


def check_new_trajectory(trajectory: Any) -> None:
    """ASE would delete the file as soon as the dynamics is made."""
    if (
        isinstance(trajectory, str | os.PathLike)
        and os.path.isfile(trajectory)
        and os.path.getsize(trajectory)
    ):
        raise FileExistsError(
            f"{trajectory} exists already. Rename it, or pass append_trajectory=True or overwrite=True."
        )
