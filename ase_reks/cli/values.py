"""Numbers as arguments, with stated limits."""

import argparse
import math
import re
from collections.abc import Callable

MAX_WORKERS = 1024


def state_index(text: str) -> int:
    """Argument type: S1, s1 or 1."""
    match = re.fullmatch(r"[Ss]?_?(\d+)", text.strip())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a singlet state; write S0, S1 or S2")
    return int(match[1])


def state_name(state: int | str) -> str:
    return state if isinstance(state, str) else f"S{state}"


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
