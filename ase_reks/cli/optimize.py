"""Relax a geometry on one state with ASE's BFGS.

The output is rewritten after every step, and all steps go to NAME.steps.traj beside it.
A symmetric start stays symmetric and may end on a saddle point: --rattle breaks the symmetry.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from ase import Atoms
from ase.optimize import BFGS

from ase_reks.cli import common
from ase_reks.cli.steps import StepLog
from ase_reks.cli.summary import summarise_states
from ase_reks.output import refuse_overwrite
from ase_reks.states import SolutionChangeWarning

EXAMPLE = """
ase-reks optimize ethylene.xyz --xc B3LYP -o minimum.xyz
"""
_TOUCHING = 0.1  # eV; a smaller gap to the state below suggests the cusp of an intersection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_geometry_arguments(parser)
    common.add_output_arguments(parser, "optimized.xyz", "the relaxed geometry")
    common.add_resume_argument(parser)
    parser.add_argument(
        "--fmax", type=common.number(1e-5, 10), default=0.02, help="largest force, eV/Å (default: 0.02)"
    )
    parser.add_argument(
        "--steps", type=common.integer(0, common.MAX_STEPS), default=200, help="at most (default: 200)"
    )
    parser.add_argument(
        "--rattle", type=common.number(0, 0.5), default=0.0, metavar="Å", help="seeded random displacement"
    )
    common.add_calculator_arguments(parser)


def run(args: argparse.Namespace) -> common.Report:
    atoms = common.read_input(args)
    atoms.calc = common.make_calculator(args)
    log = StepLog(atoms, args.output, common.run_record(args, atoms.calc))
    optimizer = BFGS(atoms, logfile=None)
    if args.resume and log.started:
        log.resume()
    else:
        refuse_overwrite(*log.files, overwrite=args.overwrite)
        atoms.rattle(args.rattle, seed=0)

    with common.progress(args, f"S{args.state}") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", SolutionChangeWarning)  # the log says at which step
        for converged in optimizer.irun(fmax=args.fmax, steps=args.steps):  # noqa: B007
            log.record()
            bar.set_postfix(fmax=f"{_largest_force(atoms):.3f}", refresh=False)
            bar.update()

    summary, fmax, steps = summarise_states(atoms), _largest_force(atoms), len(log.frames) - 1
    data = summary.data | {
        "converged": bool(converged),
        "steps": steps,
        "fmax": fmax,
        "state": args.state,
        "seams": log.seams,
        "symbols": list(atoms.symbols),
        "positions": atoms.positions,
        "files": log.files,
        "provenance": log.provenance,
    }
    outcome = "converged" if converged else "did not converge"
    lines = [summary.text, "", f"S{args.state} {outcome} in {steps} steps; largest force {fmax:.4f} eV/Å"]
    lines += [f"Seam at step {seam['step']}: {seam['change']}" for seam in log.seams]
    lines.append(f"Wrote {log.files[0]} and {log.files[1]}")
    return common.Report(data, "\n".join(lines), None if converged else _diagnose(args, data))


def _largest_force(atoms: Atoms) -> float:
    return float(np.linalg.norm(atoms.get_forces(), axis=1).max())


def _diagnose(args: argparse.Namespace, data: dict[str, Any]) -> str:
    failure = f"not converged after {data['steps']} steps"
    if args.state and (gap := np.diff(data["energies"])[args.state - 1]) < _TOUCHING:
        return f"{failure}: the state below is only {gap:.3f} eV away, so try `ase-reks meci` from here"
    if data["seams"] and data["seams"][-1]["step"] > data["steps"] - 10:
        return f"{failure}: the search is caught at a seam, where the surface jumps; start on its other side"
    return f"{failure}; add --resume to continue"
