"""The one family of errors for bad input, and warnings that point at the user's own line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ase.calculators.calculator import InputError

_LIBRARIES = ("ase_reks", "ase", "contextlib", "functools", "concurrent", "sella")
_muted: ContextVar[tuple[tuple[type[Warning], str], ...]] = ContextVar("muted", default=())


class BadInput(InputError, ValueError):
    """An argument, a molecule or a file cannot be used. The message names the cause and the cure."""


class BadType(BadInput, TypeError):
    """An argument is not the kind of thing that is needed."""


class ResultExists(BadInput, FileExistsError):
    """Going on would overwrite a user's results."""


class MissingFile(BadInput, FileNotFoundError):
    """A file that is to be read does not exist."""


@contextmanager
def muted(category: type[Warning] = UserWarning, start: str = "") -> Iterator[None]:
    """Drop such warnings in this thread. Python's filters, which all threads share, are left alone."""
    token = _muted.set((*_muted.get(), (category, start)))
    try:
        yield
    finally:
        _muted.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Blame the first caller outside this package and the libraries that drive it."""
    if any(issubclass(category, kind) and message.startswith(start) for kind, start in _muted.get()):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
