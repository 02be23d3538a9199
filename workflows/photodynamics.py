"""What the dynamics workflows share. They are chains of `ase-reks` commands, each of which resumes."""

import argparse
import shlex
import shutil
from pathlib import Path

from ase import Atoms

from ase_reks.cli import main

QUICK = ["--grid", "20", "86"]


def add_size_flags(flags: argparse.ArgumentParser, trajectories: int, time: float, grid: list[int]) -> None:
    flags.add_argument("--trajectories", type=int, default=trajectories, help="(default: %(default)s)")
    flags.add_argument(
        "--time", type=float, default=time, help="of a trajectory in fs (default: %(default)s)"
    )
    flags.add_argument("--grid", nargs=2, default=grid, help="(default: %(default)s)")
    flags.add_argument("--workers", help="processes (default: one per core)")


def command(*words: object, may_fail: bool = False) -> None:
    """Run `ase-reks`. With `may_fail`, go on after it: the report counts the trajectories that failed."""
    print("\n$ ase-reks", shlex.join(map(str, words)), flush=True)
    status = main([str(word) for word in words])
    if status and not (may_fail and status == 1):
        raise SystemExit(status)


def minimum(start: Atoms, folder: Path, level: list[str]) -> Path:
    """The ground-state minimum near `start`, found once."""
    found, search = folder / "minimum.xyz", folder / "search"
    if not found.exists():
        search.mkdir(parents=True, exist_ok=True)
        start.write(search / "start.xyz")
        command(
            "optimize", search / "start.xyz", "--fmax", 0.005, "--resume", "-o", search / "last.xyz", *level
        )
        shutil.copy(search / "last.xyz", found)
    return found


def collect(folder: Path, files: dict[str, str]) -> None:
    """Copy the small results, by their new names, to FOLDER/results."""
    (folder / "results").mkdir(exist_ok=True)
    for name, source in files.items():
        shutil.copy(folder / source, folder / "results" / name)
