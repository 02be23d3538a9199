"""What defines a calculation, read in one way by calculators and drivers."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from ase_reks.files.output import to_json

MAX_ATOMS = 500
WIGNER_MINIMUM = "wigner_minimum"  # the array in which a sample keeps the geometry about which it was drawn
_RESOURCES = ("threads", "max_memory")  # they change no result
# SSR's options that older files lack, with the values that those files were in effect made with
LATER_OPTIONS = {"smoothing": 0.218, "n_states": None, "dispersion": None}


def physics(calc: Any, *, without: Collection[str] = ()) -> dict[str, Any]:
    """The calculator's name and those of its settings that decide its results, as JSON values."""
    settings = json.loads(to_json({"name": type(calc).__name__, **calc.parameters}))
    return {name: value for name, value in settings.items() if name not in (*_RESOURCES, *without)}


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
