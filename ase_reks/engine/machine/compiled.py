"""Loops that Numba compiles on first use. They release the interpreter's lock, so threads share them."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered and fused, so that they fill vector registers. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder in which the machine code could be kept
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A formula that becomes part of the compiled loop that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
