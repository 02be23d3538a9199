"""Values as strict JSON."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_json(data: Any, *, indent: int | None = None) -> str:
    """Strict JSON, also of arrays and paths. NaN and infinity become null."""
    return json.dumps(plain(data), indent=indent, allow_nan=False)


def plain(value: Any) -> Any:
    """The value in dictionaries, lists, numbers and text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "todict"):  # as ASE's objects have
        value = value.todict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
