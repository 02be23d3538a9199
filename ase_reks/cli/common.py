"""What the subcommands share: options, input, the calculator, progress and the report."""

import argparse
import math
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.calculator import InputError
from tqdm import tqdm

from ase_reks.calculator import SSR
from ase_reks.geometry import read_geometry
from ase_reks.output import provenance

MAX_STEPS = 1_000_000
MAX_WORKERS = 1024


@dataclass(frozen=True)
class Report:
    """`data` is printed with --json and `text` without. A `failure` is one line, and makes the status 1."""

    data: dict[str, Any]
    text: str
    failure: str | None = None


def state_index(text: str) -> int:
    """Argument type: S1, s1 or 1."""
    match = re.fullmatch(r"[Ss]?_?(\d+)", text.strip())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a singlet state; write S0, S1 or S2")
    return int(match[1])


def integer(low: int, high: int) -> Callable[[str], int]:
    """Argument type: a whole number within stated limits."""

    def convert(text: str) -> int:
        value = number(low, high)(text)
        if not value.is_integer():
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
        return int(value)

    return convert


def number(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    """Argument type: a finite number within stated limits."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            cure = "; use a decimal point" if "," in text else ""
            raise argparse.ArgumentTypeError(f"{text!r} is not a number{cure}") from None
        if not (math.isfinite(value) and low <= value <= high):
            raise argparse.ArgumentTypeError(f"{text} is outside the limits, {low:,} to {high:,}")
        return value

    return convert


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


def add_geometry_arguments(parser: argparse.ArgumentParser, *names: str) -> None:
    """One positional file for each name (by default `geometry`), and how to read it. See `read_input`."""
    for name in names or ("geometry",):
        parser.add_argument(name, help="any file that ASE reads; FILE@-1 is its last frame")
    parser.add_argument("--unit", choices=("angstrom", "bohr"), help="of XYZ input (default: angstrom)")
    parser.add_argument("--ignore-cell", action="store_true", help="take periodic input as one molecule")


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


def add_output_arguments(parser: argparse.ArgumentParser, default: str | None, help: str) -> None:
    """-o/--output and --overwrite. Check them with `output.refuse_overwrite` before the work starts."""
    text = f"{help} (default: {default})" if default else help
    parser.add_argument("-o", "--output", type=Path, default=default, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def add_resume_argument(parser: argparse.ArgumentParser) -> None:
    """--resume. A command that resumes without it sets its own `resume_hint`, the line shown at Ctrl-C."""
    parser.add_argument("--resume", action="store_true", help="continue an interrupted or unconverged run")
    parser.set_defaults(resume_hint="repeat the command with --resume to continue")


def add_workers_argument(parser: argparse.ArgumentParser) -> None:
    """--workers, for `parallel.default_executor(workers=args.workers)`."""
    parser.add_argument("--workers", type=integer(1, MAX_WORKERS), help="processes (default: one per core)")


def read_input(args: argparse.Namespace, name: str | None = None) -> Atoms:
    """The geometry in the file `name` (by default `args.geometry`), with --charge kept in its `info`."""
    name = args.geometry if name is None else name
    chosen = None if Path(name).exists() else re.fullmatch(r"(.+)@(-?\d+)", name)
    path, frame = (chosen[1], int(chosen[2])) if chosen else (name, None)
    atoms = read_geometry(path, frame=frame, unit=args.unit)
    atoms.calc = None
    if getattr(args, "ignore_cell", False):
        atoms.pbc, atoms.cell = False, None
    if atoms.pbc.any():
        raise InputError(f"{path} is periodic: if it holds one whole molecule, add --ignore-cell")
    if getattr(args, "charge", None) is not None:
        atoms.info["charge"] = args.charge
    return atoms


def make_calculator(args: argparse.Namespace) -> SSR:
    """`SSR` with the options that the user gave."""
    given = {name: getattr(args, name, None) for name in (*_CALCULATOR_OPTIONS, "state")}
    calc = SSR(**{name: value for name, value in given.items() if value is not None})
    if args.load_orbitals:
        calc.load_orbitals(args.load_orbitals)
    return calc


def run_record(args: argparse.Namespace, calc: Any = None) -> dict[str, Any]:
    """The provenance of this run: the version, the calculator's settings and the command's own."""
    left_out = {*_CALCULATOR_OPTIONS, "json", "quiet", "debug", "resume_hint"}
    return provenance(calc, {name: value for name, value in vars(args).items() if name not in left_out})


def progress(
    args: argparse.Namespace, description: str, *, total: int | None = None, unit: str = "step"
) -> tqdm:
    """A progress bar for a `with` block. It is silent with --quiet, and when stderr is not a terminal."""
    silent = args.quiet or not sys.stderr.isatty()
    return tqdm(desc=description, total=total, unit=unit, leave=False, disable=silent, dynamic_ncols=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Columns of formatted cells, the first flush left and the others flush right."""
    lines = [header, *rows]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([line[0].ljust(first), *map(str.rjust, line[1:], widths)]).rstrip() for line in lines
    )
