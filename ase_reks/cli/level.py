"""The level of theory: the options of `SSR` as flags, and the record of them in every output."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from ase import Atoms

from ase_reks.calculator import SSR
from ase_reks.cli.values import MAX_WORKERS, integer, number, state_index
from ase_reks.files.output import provenance
from ase_reks.protocol.settings import differences, physics
from ase_reks.structure.charge import total_charge


def _orbital(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


_CALCULATOR_OPTIONS: dict[str, dict[str, Any]] = {
    "method": {"help": "REKS(2,2), SA-REKS(2,2), SSR(2,2) or SSR(3,2); ssr32 needs no quotes"},
    "xc": {"help": "functional, such as BH&HLYP, B3LYP, wPBEh or HF"},
    "basis": {"help": "basis set, such as 6-31G(d) or cc-pVDZ"},
    "charge": {"type": integer(-100, 100), "help": "total charge (default: the file's, else 0)"},
    "active": {"nargs": 2, "type": _orbital, "metavar": ("A", "B"), "help": "pair, such as HOMO-1 LUMO"},
    "weight": {"type": number(), "help": "weight of the perfectly paired state in the ensemble"},
    "delta": {"type": number(), "help": "parameter of the REKS interpolation"},
    "cart": {"action": "store_true", "help": "Cartesian functions (6d), as GAMESS-US uses for Pople sets"},
    "density_fit": {
        "action": argparse.BooleanOptionalAction,
        "help": "fitted integrals (default), or exact ones",
    },
    "grid": {"nargs": 2, "type": int, "metavar": ("RADIAL", "ANGULAR"), "help": "points for each atom"},
    "ecp": {"help": "effective core potential, such as def2-SVP"},
    "field": {"nargs": 3, "type": number(), "metavar": ("X", "Y", "Z"), "help": "uniform field in V/Å"},
    "conv_tol": {"type": number(), "help": "of the orbital gradient"},
    "max_cycles": {"type": int, "help": "of the SCF"},
    "max_memory": {"type": number(1), "metavar": "MB", "help": "memory limit"},
    "threads": {"type": integer(1, MAX_WORKERS), "help": "threads (default: all)"},
}


def add_calculator_arguments(parser: argparse.ArgumentParser, *, state: int | None = 0) -> None:
    """The options of `SSR`, whose own defaults apply. --state defaults to `state`; None omits it."""
    group = parser.add_argument_group("electronic structure")
    if state is not None:
        group.add_argument("--state", type=state_index, default=state, help=f"S0, S1, S2 (default: S{state})")
    for name, option in _CALCULATOR_OPTIONS.items():
        default, keywords = SSR.default_parameters[name], {**option}
        if default is not None and "action" not in option:
            shown = " ".join(map(str, default)) if isinstance(default, list) else default
            keywords["help"] += f" (default: {shown})"
        group.add_argument("--" + name.replace("_", "-"), default=None, **keywords)
    group.add_argument("--load-orbitals", type=Path, metavar="FILE", help="start from saved orbitals")


def make_calculator(args: argparse.Namespace) -> SSR:
    """`SSR` with the options that the user gave."""
    given = {name: getattr(args, name, None) for name in (*_CALCULATOR_OPTIONS, "state")}
    calc = SSR(**{name: value for name, value in given.items() if value is not None})
    if args.load_orbitals:
        calc.load_orbitals(args.load_orbitals)
    return calc


def warn_of_other_level(sample: Atoms, calc: SSR) -> None:
    """Settings are not read from a geometry file, and are easily forgotten from one command to the next."""
    record = sample.info.get("ase_reks")
    if made_with := record.get("calculator") if isinstance(record, dict) else None:
        now = physics(calc) | {"charge": total_charge(sample, calc.parameters["charge"])}
        then = made_with | {"charge": made_with.get("charge") or 0}
        if changed := differences(then, {name: now.get(name) for name in then}, without=["state"]):
            warnings.warn(f"the samples were made with other settings: {'; '.join(changed)}", stacklevel=2)


def run_record(args: argparse.Namespace, calc: SSR, atoms: Atoms) -> dict[str, Any]:
    """The provenance of this run: the version, the calculator's settings and the command's own."""
    left_out = {*_CALCULATOR_OPTIONS, "json", "quiet", "debug", "resume_hint"}
    record = provenance(calc, {name: value for name, value in vars(args).items() if name not in left_out})
    if charge := total_charge(atoms, calc.parameters.get("charge")):
        record["calculator"]["charge"] = charge
    return record
