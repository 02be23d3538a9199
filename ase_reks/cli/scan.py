"""Every state's energy along a bond, angle, torsion or pyramidalization, a field, or the frames of a file.

Atoms count from 0, and the side named last moves. The folder gets path.traj, path.csv and path.png.
"""

import argparse
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import InputError

from ase_reks.cli import common, profiles
from ase_reks.geometry import read_frames
from ase_reks.paths import scan, scan_geometries
from ase_reks.paths.coordinates import ATOM_COUNTS
from ase_reks.paths.routes import MOST_POINTS

EXAMPLE = """
ase-reks scan ethylene.xyz --torsion 2 3 0 1 4 5 --range 0 90 10 --relax
ase-reks scan dyad.xyz --field-along 0 0 1 --range 0 1 11 --fragment 0 1 2 3
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_geometry_arguments(parser)
    what = parser.add_argument_group("coordinate").add_mutually_exclusive_group(required=True)
    what.add_argument("--bond", nargs=2, type=int, metavar=("A", "B"), help="in Å")
    what.add_argument("--angle", nargs=3, type=int, metavar=("A", "B", "C"), help="in degrees, at B")
    what.add_argument(
        "--torsion", nargs="+", type=int, metavar="ATOM", help="A B C D, or the twist A1 A2 B C D1 D2"
    )
    what.add_argument(
        "--pyramidalization",
        "--pyramidalisation",
        nargs=4,
        type=int,
        metavar=("A", "B", "C", "D"),
        help="of the bond A-B against the plane BCD",
    )
    what.add_argument("--field-along", nargs=3, type=common.number(), metavar=("X", "Y", "Z"), help="in V/Å")
    what.add_argument("--frames", action="store_true", help="the geometries in the file, as they are")
    where = parser.add_argument_group("values").add_mutually_exclusive_group()
    where.add_argument(
        "--range", nargs=3, type=common.number(), metavar=("FIRST", "LAST", "COUNT"), help="evenly spaced"
    )
    where.add_argument("--values", nargs="+", type=common.number(), metavar="VALUE")
    parser.add_argument("--relax", action="store_true", help="relax all else on --state at each point")
    parser.add_argument(
        "--cold", action="store_true", help="take each point's lowest solution, not the last one's"
    )
    profiles.add_arguments(parser, "scan", fmax=0.02)


def _values(args: argparse.Namespace) -> Any:
    if args.range is None:
        if args.values is None and not args.frames:
            raise InputError("say where to scan, with --range FIRST LAST COUNT or --values")
        return args.values
    first, last, count = args.range
    if not (count.is_integer() and 2 <= count <= MOST_POINTS):
        raise InputError(f"--range ends with the number of points, 2 to {MOST_POINTS:,}, not {count:g}")
    return np.linspace(first, last, int(count))


def _frames(args: argparse.Namespace) -> list[Atoms]:
    """The first frame is read as any other input, and gives the rest its charge and cell."""
    first = common.read_input(args, f"{args.geometry}@0")
    rest = read_frames(args.geometry, unit=args.unit)[1:]
    if args.charge is not None:
        for frame in rest:
            frame.info.pop("charge", None)
    return [first, *rest]


def run(args: argparse.Namespace) -> common.Report:
    if args.frames and args.relax:
        raise InputError("--relax needs a coordinate to hold, and --frames has none")
    if args.field_along and args.field:
        raise InputError("--field-along sets the field at each point, so leave out --field")
    values, calc = _values(args), common.make_calculator(args)
    frames = _frames(args) if args.frames else [common.read_input(args)]
    atoms = frames[0]
    atoms.calc = calc

    options = {"cold": args.cold, "restart": profiles.open_folder(args, atoms)}
    with profiles.progress(args, "point", len(frames if values is None else values)) as show:
        if args.frames:
            profile = scan_geometries(frames, calc, values=values, callback=show, **options)
        else:
            kind = next((name for name in ATOM_COUNTS if getattr(args, name)), "field")
            along = args.field_along or getattr(args, kind)
            options |= {"relax": args.relax, "fmax": args.fmax, "steps": args.steps}
            profile = scan(atoms, kind, along, values, callback=show, **options)
    return profiles.report(args, profile, calc, {})
