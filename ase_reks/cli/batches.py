"""What the commands that draw samples or broaden lines share."""

import argparse

import numpy as np

from ase_reks.cli import values
from ase_reks.states import Array


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=values.integer(0, 2**53), default=0, help="of the random numbers (default: 0)"
    )


def add_width_argument(parser: argparse.ArgumentParser) -> None:
    text = "full width at half maximum of a line (default: 0.3)"
    parser.add_argument("--width", type=values.number(0.01, 5), default=0.3, metavar="EV", help=text)


def energy_grid(low: float, high: float, width: float) -> Array:
    """Round energies from `low` to `high`, close enough to draw lines of this width."""
    spacing = min(0.05, max(round(width / 6, 3), 0.002))
    return np.arange(np.floor(low / spacing + 1e-6), np.ceil(high / spacing - 1e-6) + 1) * spacing
