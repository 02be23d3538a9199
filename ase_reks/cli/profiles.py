"""What `meci`, `neb` and `scan` share: a folder of results, their progress, and the report of a profile."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.calculator import InputError

from ase_reks.cli import common
from ase_reks.output import refuse_overwrite, write_atoms, write_csv, write_figure
from ase_reks.paths import ConvergenceWarning
from ase_reks.paths.profile import Profile
from ase_reks.paths.search import Callback

RESULTS = ("path.traj", "path.csv", "path.png")
RESTART = "restart.npz"


def add_arguments(parser: argparse.ArgumentParser, name: str, *, fmax: float, state: int | None = 0) -> None:
    parser.add_argument(
        "--fmax", type=common.number(1e-5, 10), default=fmax, help=f"largest force, eV/Å (default: {fmax})"
    )
    parser.add_argument(
        "--steps", type=common.integer(0, common.MAX_STEPS), default=100, help="at most (default: 100)"
    )
    parser.add_argument(
        "--fragment", nargs="+", type=int, metavar="ATOM", help="report the charge on these atoms"
    )
    common.add_output_arguments(parser, name, "folder for the results")
    common.add_resume_argument(parser)
    common.add_calculator_arguments(parser, state=state)


def open_folder(args: argparse.Namespace, atoms: Atoms, *others: str) -> Path:
    """Check all that could spoil the run at its end, and return the restart file."""
    fragment = args.fragment or []
    if len(set(fragment)) < len(fragment) or not set(fragment) <= set(range(len(atoms))):
        raise InputError(f"--fragment takes different atoms from 0 to {len(atoms) - 1}, not {fragment}")
    restart = args.output / RESTART
    if not (args.resume and restart.exists()):
        if restart.exists() and not args.overwrite:
            raise FileExistsError(f"{args.output} holds an earlier run: add --resume or --overwrite")
        refuse_overwrite(*(args.output / name for name in (*RESULTS, *others)), overwrite=args.overwrite)
        restart.unlink(missing_ok=True)
    return restart


@contextmanager
def progress(args: argparse.Namespace, unit: str, total: int | None = None) -> Iterator[Callback]:
    """A driver's callback, which shows its figures."""
    with common.progress(args, args.command, total=total, unit=unit) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it

        def show(status: dict[str, float]) -> None:
            figures = {name: f"{value:.3g}" for name, value in status.items() if name not in (unit, "energy")}
            bar.set_postfix(figures, refresh=False)
            bar.update(status[unit] + (total is not None) - bar.n)

        yield show


def report(
    args: argparse.Namespace, profile: Profile, calc: Any, data: dict[str, Any], *lines: str
) -> common.Report:
    """Write the trajectory, the table and the figure. `data` and `lines` are the command's own findings."""
    record, columns = common.run_record(args, calc), profile.table(fragment=args.fragment)
    files = [args.output / name for name in RESULTS]
    write_atoms(files[0], profile.images, record | {"converged": profile.converged})
    write_csv(files[1], columns, record | {"converged": profile.converged})
    write_figure(files[2], profile.plot(fragment=args.fragment), record)
    files += data.get("files", [])

    shown = {name: values for name, values in columns.items() if name != "segment"}
    cells = [[f"{x:z.4f}" if isinstance(x, float) else str(x) for x in values] for values in shown.values()]
    message = profile.message.replace("Run it again with its restart file", "Add --resume")
    message = message.replace("Run it again", "Add --resume")
    text = [common.table(list(shown), zip(*cells, strict=True)), "", *[message] * profile.converged, *lines]
    text.append(f"Wrote {', '.join(file.name for file in files)} in {args.output}")
    general = {
        "converged": profile.converged,
        "message": message,
        "state": profile.state,
        "coordinate": profile.label,
        "values": profile.values,
        "energies": profile.energies,
        "fragment_charge": profile.fragment_charge(args.fragment) if args.fragment else None,
        "seams": [asdict(seam) for seam in profile.seams],
        **profile.marks(),
    }
    data = general | data | {"files": files, "provenance": record}
    return common.Report(data, "\n".join(text), None if profile.converged else message)
