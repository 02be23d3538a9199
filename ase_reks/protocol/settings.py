"""What defines a calculation, read in one way by calculators and drivers."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ase_reks.files.jsonable import to_json
from ase_reks.protocol.parts import arguments, is_ours, parts, summary

MAX_ATOMS = 500
WIGNER_MINIMUM = "wigner_minimum"  # the array in which a sample keeps the geometry about which it was drawn
_RESOURCES = ("threads", "max_memory")  # they change no result
# SSR's options that older files lack, with the values that those files were in effect made with
LATER_OPTIONS = {"smoothing": 0.218, "n_states": None, "weights": None, "dispersion": None}


def describe(calc: Any) -> dict[str, Any]:
    """The calculator's name and all its settings, for a record. A wrapper's calculators are under "parts"."""
    return _described(calc, lambda one: one.todict() if hasattr(one, "todict") else _parameters(one))


def physics(calc: Any, *, without: Collection[str] = ()) -> dict[str, Any]:
    """The calculator's name and those of its settings that decide its results, as JSON values."""

    def deciding(one: Any) -> dict[str, Any]:
        return {name: value for name, value in _parameters(one).items() if name not in _RESOURCES}

    settings = json.loads(to_json(_described(calc, deciding)))
    return {name: value for name, value in settings.items() if name not in without}


def _parameters(calc: Any) -> dict[str, Any]:
    return dict(getattr(calc, "parameters", None) or {})


def _described(calc: Any, read: Callable[[Any], dict[str, Any]], owner: Any = None) -> dict[str, Any]:
    inner = {name: _described(part, read, calc) for name, part in parts(calc).items()}
    aside = arguments(calc) if (inner or owner is not None) and not is_ours(calc) else {}
    settings = {"name": type(calc).__name__, **aside}
    settings |= {name: x if isinstance(x, np.ndarray) else summary(x) for name, x in read(calc).items()}
    if (charges := point_charges(calc)) and not hasattr(owner, "embedding"):  # which moves them at each step
        settings["point_charges"] = summary(charges)
    return settings | {"parts": inner} if inner else settings


def point_charges(calc: Any) -> dict[str, Any]:
    """The charges that `calc.embed` has put around the molecule; empty if there are none."""
    potential = getattr(calc, "point_charges", None)
    names = () if potential is None else ("charges", "positions", "width")
    return {name: getattr(potential, name, None) for name in names}


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A calculator's stored settings, with the options filled in that did not exist yet."""
    return {**LATER_OPTIONS, **stored} if stored.get("name") == "SSR" else dict(stored)


def lasting(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings less the later options that are at their defaults, so that a digest of them stays."""
    later = LATER_OPTIONS if settings.get("name") == "SSR" else {}
    return {name: value for name, value in settings.items() if name not in later or later[name] != value}


def differences(
    stored: Mapping[str, Any], asked: Mapping[str, Any], *, without: Collection[str]
) -> list[str]:
    """The settings that differ and matter, in words."""
    stored, asked = completed(stored), completed(asked)
    names = [name for name in {**stored, **asked} if name not in (*_RESOURCES, *without)]
    pairs = [(name, stored.get(name), asked.get(name)) for name in names]
    return [f"{name} was {old!r} and is now {new!r}" for name, old, new in pairs if old != new]
