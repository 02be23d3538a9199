"""Checks of users' arguments, and errors that say where on a path they happened."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import CalculationFailed, InputError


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
