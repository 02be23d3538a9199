"""Turn the engine's errors into ASE's."""

from collections.abc import Iterator
from contextlib import contextmanager

from ase.calculators.calculator import InputError, SCFError

from ase_reks.engine.common import BadInput, NotConverged


class ActiveSpaceWarning(UserWarning):
    """Two active orbitals may be too few for this molecule, or the choice of the two is ambiguous."""


@contextmanager
def as_ase_errors() -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise InputError(str(error)) from None
    except NotConverged as error:
        raise SCFError(str(error)) from None
