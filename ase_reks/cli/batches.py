"""What the commands that work on many geometries share."""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from ase import Atoms

from ase_reks.cli import common
from ase_reks.dynamics.tasks import Progress
from ase_reks.geometry import read_frames
from ase_reks.states import Array

REPEAT = "repeat the command to continue"


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=common.integer(0, 2**53), default=0, help="of the random numbers (default: 0)"
    )


def add_width_argument(parser: argparse.ArgumentParser) -> None:
    text = "full width at half maximum of a line (default: 0.3)"
    parser.add_argument("--width", type=common.number(0.01, 5), default=0.3, metavar="EV", help=text)


def add_executor_arguments(parser: argparse.ArgumentParser) -> None:
    """--workers or --scheduler, for `executor`."""
    common.add_workers_argument(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.set_defaults(resume_hint=REPEAT)


@contextmanager
def executor(args: argparse.Namespace) -> Iterator[Executor | int | None]:
    if args.scheduler is None:
        yield args.workers
        return
    if args.workers:
        raise ValueError("--workers counts local processes; with --scheduler, Dask's workers do the work")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    with Client(args.scheduler) as client:
        yield client.get_executor(pure=False)


@contextmanager
def counting(args: argparse.Namespace, description: str, unit: str = "geometry") -> Iterator[Progress]:
    """A progress bar as a function of the work done and of all work."""
    with common.progress(args, description, unit=unit) as bar:

        def show(done: int, total: int) -> None:
            if bar.total is None:  # What an earlier run did must not count towards the speed.
                bar.initial = bar.n = bar.last_print_n = done
            bar.total = total
            bar.update(done - bar.n)

        yield show


def read_samples(args: argparse.Namespace, source: str, name: str) -> list[Atoms]:
    """All frames of a file, the one of FILE@N, or those of `name` in a folder that `sample` wrote."""
    path = Path(source)
    if not path.exists():
        return [common.read_input(args, source)]
    if path.is_dir():
        path = path / name if (path / name).exists() else path / "samples.extxyz"
    samples = read_frames(path, unit=args.unit)
    for sample in samples:
        if sample.pbc.any() and not args.ignore_cell:
            raise ValueError(f"{path} is periodic: if each frame holds one whole molecule, add --ignore-cell")
        sample.calc, sample.pbc, sample.cell = None, False, None
        if args.charge is not None:
            sample.info["charge"] = args.charge
    return samples


def energy_grid(low: float, high: float, width: float) -> Array:
    """Round energies from `low` to `high`, close enough to draw lines of this width."""
    spacing = min(0.05, max(round(width / 6, 3), 0.002))
    return np.arange(np.floor(low / spacing + 1e-6), np.ceil(high / spacing - 1e-6) + 1) * spacing
