"""The workflows' flags and folders, and a store of finished points that makes them resumable."""

import argparse
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ase_reks.output import write_json

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555")
LEVEL = {
    "method": {"help": "such as ssr32 or smooth"},
    "smoothing": {"type": float, "help": "of the smooth method, in eV"},
    "xc": {"help": "the functional"},
    "basis": {},
    "grid": {"type": int, "nargs": 2, "metavar": ("RADIAL", "ANGULAR")},
}


def parser(description: str | None, *, level: bool = False) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    flags.add_argument("--quick", action="store_true", help="a small basis and few points, to try it out")
    flags.add_argument("--output", type=Path, help="folder (default: runs/NAME, followed by any other level)")
    group = flags.add_argument_group("another level of theory")
    for name, options in LEVEL.items() if level else ():
        group.add_argument(f"--{name}", **options)
    return flags


def given_level(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `SSR` that the user has changed."""
    return {name: value for name in LEVEL if (value := getattr(args, name, None)) is not None}


def output_folder(args: argparse.Namespace, name: str, **choices: Any) -> Path:
    """Each level and each set of other `choices` has a folder of its own, and cannot resume another's."""
    choices = {key: x for key, x in {**given_level(args), **choices, "quick": args.quick}.items() if x}
    words = [key if x is True else "x".join(map(str, np.ravel(x))) for key, x in choices.items()]
    folder = args.output or Path("runs", re.sub(r"[^\w.+-]", "", "_".join([name, *words]).replace("*", "s")))
    path, record = folder / "workflow.json", {"format": 1, "workflow": name, **choices}
    if not path.exists():
        write_json(path, record)
    elif (stored := json.loads(path.read_text(encoding="utf-8"))) != record:
        raise SystemExit(f"{folder} holds {stored}, not {record}: choose another --output")
    return folder


def _text(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


class Store:
    """`store(function, *arguments)` calls the function once, and ever after reads its result from a file."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "points.json"
        self.points = self._read() if self.path.exists() else {}

    def _read(self) -> dict[str, Any]:
        return json.loads(self.path.read_text(encoding="utf-8"))["points"]

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"{function.__name__} {_text(arguments)}"
        if key not in self.points:
            print(key[:100], flush=True)
            write_json(self.path, {"format": 1, "points": {**self.points, key: function(*arguments)}})
            self.points = self._read()
        return self.points[key]
