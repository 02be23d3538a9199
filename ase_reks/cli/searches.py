"""What the commands that relax geometries share: their limits, their progress and their messages."""

import argparse
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ase_reks.cli import display, results, values
from ase_reks.paths import ConvergenceWarning
from ase_reks.paths.searches.search import Callback

MAX_STEPS = 1_000_000


def add_arguments(parser: argparse.ArgumentParser, *, fmax: float) -> None:
    add = parser.add_argument
    add("--fmax", type=values.number(1e-5, 10), default=fmax, help=f"largest force, eV/Å (default: {fmax})")
    add("--steps", type=values.integer(0, MAX_STEPS), default=100, help="at most (default: 100)")
    results.add_resume_argument(parser)


@contextmanager
def progress(args: argparse.Namespace, unit: str, total: int | None = None) -> Iterator[Callback]:
    """A driver's callback, which shows its figures."""
    with display.progress(args, args.command, total=total, unit=unit) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it

        def show(status: dict[str, float]) -> None:
            figures = {name: f"{value:.3g}" for name, value in status.items() if name not in (unit, "energy")}
            bar.set_postfix(figures, refresh=False)
            bar.update(status[unit] + (total is not None) - bar.n)

        yield show


def in_command_words(message: str) -> str:
    """A driver's message names what to do in Python."""
    message = re.sub("Run it again( with its restart file)?", "Add --resume", message)
    return message.replace("find_intersection", "`meci`")
