"""Relax a geometry on one state, and say so if a seam or an intersection is in the way.

Beside the output go all steps (NAME.steps.traj) and the file for --resume (NAME.restart.npz).
A symmetric start stays symmetric and may end on a saddle point: --rattle breaks the symmetry.
"""

import argparse
import warnings
from dataclasses import asdict
from pathlib import Path

from ase.calculators.calculator import InputError
from ase.io.formats import UnknownFileTypeError, filetype, get_ioformat

from ase_reks.cli import common
from ase_reks.cli.summary import summarise_states
from ase_reks.output import refuse_overwrite, write_atoms
from ase_reks.paths import ConvergenceWarning, find_minimum

EXAMPLE = """
ase-reks optimize ethylene.xyz --xc B3LYP -o minimum.xyz
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_geometry_arguments(parser)
    common.add_output_arguments(parser, "optimized.xyz", "the relaxed geometry")
    common.add_resume_argument(parser)
    parser.add_argument(
        "--fmax", type=common.number(1e-5, 10), default=0.01, help="largest force, eV/Å (default: 0.01)"
    )
    parser.add_argument(
        "--steps", type=common.integer(0, common.MAX_STEPS), default=100, help="at most (default: 100)"
    )
    parser.add_argument(
        "--rattle", type=common.number(0, 0.5), default=0.0, metavar="Å", help="seeded random displacement"
    )
    common.add_calculator_arguments(parser)


def run(args: argparse.Namespace) -> common.Report:
    atoms = common.read_input(args)
    atoms.rattle(args.rattle, seed=0)
    atoms.calc = common.make_calculator(args)
    _check_format(args.output)
    steps_file, restart = args.output.with_suffix(".steps.traj"), args.output.with_suffix(".restart.npz")
    if not (args.resume and restart.exists()):
        if restart.exists() and not args.overwrite:
            raise FileExistsError(f"{restart} is from an earlier run: add --resume or --overwrite")
        refuse_overwrite(args.output, steps_file, overwrite=args.overwrite)
        restart.unlink(missing_ok=True)

    with common.progress(args, f"S{args.state}") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it

        def show(status: dict[str, float]) -> None:
            bar.set_postfix(fmax=f"{status['fmax']:.3f}", refresh=False)
            bar.update(status["step"] - bar.n)

        search = find_minimum(atoms, fmax=args.fmax, steps=args.steps, restart=restart, callback=show)

    summary, record = summarise_states(atoms), common.run_record(args, atoms.calc)
    last = search.history.images[-1]
    last.info["converged"] = search.converged
    write_atoms(steps_file, search.history.images, record)
    write_atoms(args.output, last, record)
    data = summary.data | {
        "converged": search.converged,
        "message": search.message,
        "steps": search.steps,
        "fmax": search.fmax,
        "state": args.state,
        "seams": [asdict(seam) for seam in search.seams],
        "symbols": list(atoms.symbols),
        "positions": atoms.positions,
        "files": [args.output, steps_file],
        "provenance": record,
    }
    message = search.message.replace("Run it again", "Add --resume").replace("find_intersection", "`meci`")
    outcome = f"{message}\n" if search.converged else ""
    text = f"{summary.text}\n\n{outcome}Wrote {args.output} and {steps_file}"
    return common.Report(data, text, None if search.converged else message)


def _check_format(path: Path) -> None:
    try:
        writable = get_ioformat(filetype(str(path), read=False)).can_write
    except UnknownFileTypeError:
        writable = False
    if not writable or path.is_dir():
        raise InputError(f"{path} is not a geometry file that ASE writes: end its name in .xyz or .traj")
