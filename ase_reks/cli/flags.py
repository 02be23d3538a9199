"""A flag for each option of `SSR`. The calculator has the names, the defaults and the checks."""

import argparse
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from ase.data import chemical_symbols

from ase_reks.calculator import SSR
from ase_reks.cli.values import MAX_WORKERS, integer, number
from ase_reks.engine.ensembles.methods import METHODS

PerElement = str | dict[str, str] | None
NONE = "none"  # takes back what --like brought
_PAIR_WORD = re.compile(r"(homo|lumo)?[-+−]?\d*|(n|pi|π|sigma|σ|bond)[-:=→\d*πσ][^./]*", re.IGNORECASE)
OPTIONS = [name for name in SSR.default_parameters if name not in ("state", "track")]


def _number_or_name(text: str) -> int | float | str:
    if re.fullmatch(r"\d+\.?\d*", text):
        return int(text) if text.isdecimal() else float(text)
    return text


def _names(text: str) -> list[tuple[str, str]]:
    """Argument type: NAME, ELEMENT=NAME, or several of these with commas between."""
    pairs = []
    for part in re.split(r"[,;\s]+(?=\w+=)", text.strip()):
        given = re.fullmatch(r"(\w+)=(.*)", part)
        element, name = (given[1].capitalize(), given[2].strip()) if given else ("", part)
        if not name or element not in ("", "Default", *chemical_symbols[1:]):
            raise argparse.ArgumentTypeError(f"{part!r} is not NAME or ELEMENT=NAME, as in I=def2-SVP")
        pairs.append((element.replace("Default", ""), name))
    return pairs


def joined(argv: Sequence[str]) -> list[str]:
    """With the words of --active as one, since their number varies and a geometry may follow them."""
    words = list(argv)
    for start in reversed([i + 1 for i, word in enumerate(words) if word == "--active"]):
        count = len(list(takewhile(_PAIR_WORD.fullmatch, words[start : start + 4])))
        if count > 1:
            words[start : start + count] = [" ".join(words[start : start + count])]
    return words


def _active(text: str) -> Any:
    items = [_active_item(word) for word in text.split()]
    return items[0] if len(items) == 1 else items


def _active_item(word: str) -> Any:
    if bond := re.fullmatch(r"(bond|sigma|pi)[:=](\d+)[-,](\d+)", word.lower()):
        return {"bond": [int(bond[2]), int(bond[3])], **({} if bond[1] == "bond" else {"kind": bond[1]})}
    return _number_or_name(word)


_EACH: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "[ELEMENT=]NAME"}
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_FORMS: dict[str, dict[str, Any]] = {
    "method": {"help": f"{', '.join(METHODS)}; ssr32 and the like need no quotes"},
    "xc": {"help": "functional, such as BH&HLYP, B3LYP, wPBEh or HF"},
    "basis": {**_EACH, "help": "basis set, such as 6-31G(d); repeat it for an element, as in I=def2-SVP"},
    "charge": {"type": integer(-100, 100), "help": "total charge (default: the file's, else 0)"},
    "active": {
        "type": _active,
        "metavar": "PAIR",
        "help": "n-pi, pi-pi, a bond as in bond:0-1, or orbitals as in HOMO-1 LUMO; two pairs for (4,4)",
    },
    "weights": {"nargs": "+", "type": number(), "metavar": "W", "help": "of the configurations of (4,4)"},
    "weight": {"type": number(), "help": "weight of the perfectly paired state in the ensemble"},
    "delta": {"type": number(), "help": "parameter of the REKS interpolation"},
    "smoothing": {"type": number(), "help": "of the smooth variant, in eV"},
    "n_states": {"type": int, "help": "how many singlets a (4,4) method gives"},
    "dispersion": {"help": "correction, such as D3BJ or D4, or none"},
    "cart": {**_SWITCH, "help": "Cartesian functions (6d), as GAMESS-US uses for Pople sets"},
    "density_fit": {**_SWITCH, "help": "fitted integrals (default), or exact ones"},
    "grid": {"nargs": 2, "type": int, "metavar": ("RADIAL", "ANGULAR"), "help": "points for each atom"},
    "ecp": {**_EACH, "help": "effective core potential, such as def2-SVP or I=LANL2DZ, or none"},
    "field": {"nargs": 3, "type": number(), "metavar": ("X", "Y", "Z"), "help": "uniform field in V/Å"},
    "conv_tol": {"type": number(), "help": "of the orbital gradient"},
    "max_cycles": {"type": int, "help": "of the SCF"},
    "max_memory": {"type": number(1), "metavar": "MB", "help": "limit (default: what the process may use)"},
    "threads": {"type": integer(1, MAX_WORKERS), "help": "threads (default: all)"},
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_flags(group: Any) -> None:
    """Each is None unless given."""
    for name in OPTIONS:
        keywords = {**_FORMS.get(name, {"type": _number_or_name, "help": f"SSR's option {name}"})}
        if (default := SSR.default_parameters[name]) is not None and not isinstance(default, bool):
            keywords["help"] += f" (default: {' '.join(_words(default))})"
        group.add_argument(flag(name), default=None, **keywords)


def apply_flags(args: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """`options`, with those that the user gave in their place."""
    changed = dict(options)
    for name in OPTIONS:
        value, default = getattr(args, name), SSR.default_parameters[name]
        if value is not None and _FORMS.get(name, {}).get("type") is _names:
            changed[name] = _per_element(dict(value), options.get(name, default))
        elif value is not None:
            changed[name] = None if default is None and str(value).lower() == NONE else value
    return changed


def _per_element(given: dict[str, str], before: PerElement) -> PerElement:
    """A name without an element replaces all that was before. The others change their element alone."""
    before = given.pop("", before)
    names = {**(before if isinstance(before, dict) else {"default": before or NONE}), **given}
    bare = [element for element, name in names.items() if name.lower() == NONE]
    if bare and "default" in names and "default" not in bare:
        raise ValueError(f"{bare[0]}=none cannot be an exception to {names['default']}: name each element")
    names = {element: name for element, name in names.items() if element not in bare}
    return names["default"] if list(names) == ["default"] else names or None


def as_flags(options: dict[str, Any]) -> list[str]:
    """The words that give these options."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [flag(name), *_words(value)]
    return words


def _words(value: Any) -> list[str]:
    if isinstance(value, dict) and "bond" in value:
        return ["{}:{}-{}".format(value.get("kind", "bond"), *value["bond"])]
    if isinstance(value, list):
        return [word for item in value for word in _words(item)]
    if isinstance(value, dict):
        named = [f"{element}={name}" for element, name in value.items() if element != "default"]
        return [",".join([value["default"], *named] if "default" in value else named)]
    return [NONE if value is None else str(value)]
