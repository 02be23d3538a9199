"""Sets of atoms, as ASE's users name them and as short text such as "0-3 7"."""

import re
from typing import Any

import numpy as np

from ase_reks.environment.coupling.points import Indices
from ase_reks.errors import BadInput, BadType

_MOST_ATOMS = 10_000_000


def read_selection(selection: Any, name: str) -> slice | np.ndarray:
    """A slice, a mask or indices, from these or from text."""
    if isinstance(selection, slice):
        return selection
    array = from_text(selection) if isinstance(selection, str) else np.array(list(_items(selection, name)))
    if array.ndim != 1 or (array.size and array.dtype.kind not in "biu"):
        raise BadType(f"{name} must be atoms' indices, a slice or a mask, not {selection!r}")
    return array if array.size else array.astype(np.intp)


def _items(selection: Any, name: str) -> Any:
    try:
        return iter(selection)
    except TypeError:
        raise BadType(f"{name} must be atoms' indices, a slice or a mask, not {selection!r}") from None


def resolve(selection: slice | np.ndarray, count: int, name: str) -> Indices:
    """The ascending indices among `count` atoms."""
    if isinstance(selection, slice):
        if (selection.stop or 0) > count:
            raise BadInput(f"{name} runs to atom {selection.stop - 1}, but the {count} atoms count from 0")
    elif selection.dtype == bool:
        if len(selection) != count:
            raise BadInput(f"{name} is a mask of {len(selection)} values, but there are {count} atoms")
    else:
        for index in selection[(selection >= count) | (selection < -count)]:
            raise BadInput(f"{name} has atom {index}, but the {count} atoms count from 0")
    return np.unique(np.arange(count)[selection])


def without_count(selection: slice | np.ndarray) -> Indices | None:
    """The indices, unless they depend on the number of atoms."""
    if isinstance(selection, slice):
        ends = (selection.start or 0, -1 if selection.stop is None else selection.stop)
        return np.unique(np.arange(*ends, selection.step)) if min(ends) >= 0 else None
    if selection.dtype == bool:
        return np.flatnonzero(selection)
    return np.unique(selection) if (selection >= 0).all() else None


def to_text(selection: slice | np.ndarray) -> str:
    indices = without_count(selection)
    if indices is None:
        return repr(selection if isinstance(selection, slice) else sorted(selection.tolist()))
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))


def from_text(text: str) -> Indices:
    """Numbers and ranges with both ends, between spaces or commas."""
    indices: list[int] = []
    for word in text.replace(",", " ").split():
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if match is None or not int(match[1]) <= int(match[2] or match[1]) < _MOST_ATOMS:
            raise BadInput(f"{word!r} is not an atom's number or a range, as 7 or 0-11")
        indices += range(int(match[1]), int(match[2] or match[1]) + 1)
    return np.array(indices, dtype=np.intp)
