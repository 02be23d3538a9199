"""Where results go, and what keeps a command from replacing earlier ones unasked."""

import argparse
from pathlib import Path

from ase_reks.files.output import refuse_overwrite

REPEAT = "repeat the command to continue"  # the `resume_hint` of a command that needs no --resume


def add_output_arguments(parser: argparse.ArgumentParser, default: str | None, help: str) -> None:
    """-o/--output and --overwrite. Check them with `output.refuse_overwrite` before the work starts."""
    text = f"{help} (default: {default})" if default else help
    parser.add_argument("-o", "--output", type=Path, default=default, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def add_resume_argument(parser: argparse.ArgumentParser) -> None:
    """--resume. A command that resumes without it sets its own `resume_hint`, the line shown at Ctrl-C."""
    parser.add_argument("--resume", action="store_true", help="continue an interrupted or unconverged run")
    parser.set_defaults(resume_hint="repeat the command with --resume to continue")


def claim(args: argparse.Namespace, restart: Path, *results: Path) -> None:
    """Before the work starts: resume from `restart`, or else see that a new run loses nothing."""
    if args.resume and restart.exists():
        return
    if restart.exists() and not args.overwrite:
        raise FileExistsError(f"{restart} is from an earlier run: add --resume or --overwrite")
    refuse_overwrite(*results, overwrite=args.overwrite)
    restart.unlink(missing_ok=True)
