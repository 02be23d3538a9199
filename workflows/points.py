"""What workflows share: their flags, and a store of finished points that makes them resumable."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ase_reks.files.output import to_json, write_json

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555")


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    flags.add_argument("--quick", action="store_true", help="a small basis and few points, to try it out")
    flags.add_argument("--output", type=Path, help="folder for the results (default: runs/NAME)")
    return flags


def output_folder(args: argparse.Namespace, name: str) -> Path:
    return args.output or Path("runs", name + "_quick" * args.quick)


class Store:
    """`store(function, *arguments)` calls the function once, and ever after reads its result from a file."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "points.json"
        self.points = json.loads(self.path.read_text())["points"] if self.path.exists() else {}

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"{function.__name__} {to_json(arguments)}"
        if key not in self.points:
            print(key[:100], flush=True)
            self.points[key] = json.loads(to_json(function(*arguments)))
            write_json(self.path, {"format": 1, "points": self.points})
        return self.points[key]
