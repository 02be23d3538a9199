"""Numbers as arguments, with stated limits."""

import argparse
import math
import re
from collections.abc import Callable

from ase_reks.states import TRIPLET, State

MAX_WORKERS = 1024


def state_label(text: str) -> State:
    """Argument type: S1, s1 or 1, or T1."""
    match = re.fullmatch(r"(?:S?_?(\d+)|T_?1)", text.strip().upper())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a state; write S0, S1, S2 and so on, or T1")
    return int(match[1]) if match[1] else TRIPLET


def state_index(text: str) -> int:
    """Argument type: a singlet, which light or a hop can reach."""
    if isinstance(state := state_label(text), str):
        raise argparse.ArgumentTypeError(
            f"there are no spin-orbit couplings, so neither light nor a hop reaches {state}; give a singlet"
        )
    return state


def integer(low: int, high: int) -> Callable[[str], int]:
    """Argument type: a whole number within stated limits."""

    def convert(text: str) -> int:
        value = number(low, high)(text)
        if not value.is_integer():
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
        return int(value)

    return convert


def number(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    """Argument type: a finite number within stated limits."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            cure = "; use a decimal point" if "," in text else ""
            raise argparse.ArgumentTypeError(f"{text!r} is not a number{cure}") from None
        if not (math.isfinite(value) and low <= value <= high):
            raise argparse.ArgumentTypeError(f"{text} is outside the limits, {low:,} to {high:,}")
        return value

    return convert


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=integer(0, 2**53), default=0, help="of the random numbers (default: 0)"
    )
