"""The level of theory: from flags and earlier results to the calculator, and its record in every output."""

import argparse
from pathlib import Path
from typing import Any

from ase import Atoms

from ase_reks.calculator import SSR
from ase_reks.cli import flags
from ase_reks.cli.values import state_index
from ase_reks.errors import BadInput, warn
from ase_reks.files.output import provenance
from ase_reks.files.records import read_settings
from ase_reks.protocol.settings import differences, physics
from ase_reks.structure.charge import stated_charge, total_charge

_NOT_A_LEVEL = ("name", "state", "track", "charge", "threads", "max_memory")


def add_calculator_arguments(parser: argparse.ArgumentParser, *, state: int | None = 0) -> None:
    """The options of `SSR`, whose own defaults apply. --state defaults to `state`; None omits it."""
    group = parser.add_argument_group("electronic structure")
    if state is not None:
        group.add_argument("--state", type=state_index, default=state, help=f"S0, S1, S2 (default: S{state})")
    group.add_argument(
        "--like", type=Path, metavar="FILE", help="take the level from this result or folder; flags change it"
    )
    flags.add_flags(group)
    group.add_argument("--load-orbitals", type=Path, metavar="FILE", help="start from saved orbitals")


def make_calculator(args: argparse.Namespace) -> SSR:
    """`SSR` at the level of --like, with the options that the user gave."""
    options = flags.apply_flags(args, like(args))
    if getattr(args, "state", None) is not None:
        options["state"] = args.state
    calc = SSR(**options)
    if args.load_orbitals:
        calc.load_orbitals(args.load_orbitals)
    return calc


def like(args: argparse.Namespace) -> dict[str, Any]:
    """The options that --like brings. The state, the charge and the resources are not among them."""
    if args.like is None:
        return {}
    settings = read_settings(args.like)
    if settings.get("name") != "SSR":
        raise BadInput(f"{args.like} was made with {settings.get('name')}, and the commands run SSR only")
    options = {name: value for name, value in settings.items() if name not in _NOT_A_LEVEL}
    if foreign := [name for name in options if name not in flags.OPTIONS]:
        raise BadInput(f"{args.like} was made with {', '.join(foreign)}, which --like cannot bring along")
    return options


def check_charge(args: argparse.Namespace, atoms: Atoms) -> None:
    """A neutral geometry and --like of an ion may mean either charge."""
    if args.like is None or "charge" in atoms.info or stated_charge(atoms):
        return
    if charge := read_settings(args.like).get("charge"):
        raise BadInput(
            f"{args.like} was made with a charge of {charge}, and the geometry states none: "
            f"add --charge {charge} or --charge 0"
        )


def given_again(args: argparse.Namespace) -> list[object]:
    """The words that give another command this level, where no result holds it."""
    changed = flags.apply_flags(args, like(args))
    given = {name: changed[name] for name in flags.OPTIONS if getattr(args, name) is not None}
    return [*(["--like", args.like] if args.like else []), *flags.as_flags(given)]


def warn_of_other_level(sample: Atoms, calc: SSR) -> None:
    """Settings are not read from a geometry file, and are easily forgotten from one command to the next."""
    record = sample.info.get("ase_reks")
    if made_with := record.get("calculator") if isinstance(record, dict) else None:
        now = physics(calc) | {"charge": total_charge(sample, calc.parameters["charge"])}
        then = made_with | {"charge": made_with.get("charge") or 0}
        if changed := differences(then, {name: now.get(name) for name in then}, without=["state"]):
            warn(f"the samples were made with other settings: {'; '.join(changed)}. --like takes theirs")


def run_record(args: argparse.Namespace, calc: SSR, atoms: Atoms) -> dict[str, Any]:
    """The provenance of this run: the version, the calculator's settings and the command's own."""
    left_out = {*flags.OPTIONS, "json", "quiet", "debug", "resume_hint"}
    record = provenance(calc, {name: value for name, value in vars(args).items() if name not in left_out})
    if charge := total_charge(atoms, calc.parameters.get("charge")):
        record["calculator"]["charge"] = charge
    return record
