"""Photoelectron spectra of 1,3-cyclohexadiene, after Filatov, Lee, Nakata and Choi, PCCP 22, 17567 (2020).

The ground-state spectrum comes from Wigner samples at 300 K, and the time-resolved one from every tenth step
of SHXF trajectories on S1, all at SSR(2,2)/BH&HLYP/6-31G*. The paper's trajectories last 576 fs and use
ωPBEh; --time, --trajectories and --xc scale this run up. The small results end up in OUTPUT/results.
With --quick, ethylene stands in for the ring.
"""

import sys
from pathlib import Path

import numpy as np
from ase import Atoms

sys.path.insert(0, str(Path(__file__).parents[1]))

from molecules import ethylene
from photodynamics import QUICK, add_size_flags, collect, command, minimum
from points import output_folder, parser

RESULTS = {
    "minimum.xyz": "minimum.xyz",
    "ground_state.json": "ground_state/summary.json",
    "ground_state.csv": "ground_state/spectrum.csv",
    "ground_state.png": "ground_state/spectrum.png",
    "ensemble.json": "ensemble/report/summary.json",
    "coordinates.png": "ensemble/report/coordinates.png",
    "time_resolved.json": "time_resolved/summary.json",
    "time_resolved.png": "time_resolved/spectrum.png",
    "traces.csv": "time_resolved/traces.csv",
}


def cyclohexadiene() -> Atoms:
    """A rough C2 geometry. Atoms 0-5 are the ring, and 0-5 is the bond that opens."""
    carbons = [(0.73, -1.19, 0.24), (1.42, 0.11, -0.06), (0.725, 1.25, -0.10)]
    hydrogens = [(0.76, -1.37, 1.32), (1.27, -2.02, -0.21), (2.49, 0.11, -0.19), (1.22, 2.19, -0.27)]
    half = Atoms("C3H4", carbons + hydrogens)
    other = Atoms("C3H4", half.positions * np.array([-1, 1, -1]))
    return (half + other)[[0, 1, 2, 9, 8, 7, 3, 4, 5, 6, 13, 12, 11, 10]]


def main() -> None:
    flags = parser(__doc__)
    add_size_flags(flags, trajectories=2, time=60, grid=[30, 110])
    flags.add_argument("--samples", type=int, default=20, help="for the ground state (default: %(default)s)")
    flags.add_argument("--xc", default="BH&HLYP", help="(default: %(default)s)")
    args = flags.parse_args()
    folder, level = (
        output_folder(args, "cyclohexadiene"),
        ["--method", "ssr22", "--xc", args.xc, "--grid", *args.grid],
    )
    shared, start, interval = ["--workers", args.workers] if args.workers else [], cyclohexadiene(), 10
    if args.quick:
        level, shared = QUICK, ["--workers", 1]
        start, interval, args.samples, args.trajectories, args.time = (
            ethylene(0, 1.322, 1.079, 121.8),
            1,
            2,
            1,
            3,
        )
    samples, ensemble = folder / "samples", folder / "ensemble"

    start = minimum(start, folder, level)
    selection = f"-n {max(args.samples, args.trajectories)} --temperature 300 --select none --overwrite"
    command("sample", start, *selection.split(), "-o", samples, *level, *shared)
    picture = ["--range", "0", "16", "--width", "0.4", "--overwrite"]
    command("spectrum", samples, *picture, "-o", folder / "ground_state", *level, *shared)
    run = f"--time {args.time} --timestep 0.48 --decoherence shxf --index 0-{args.trajectories - 1}"
    run += f" --state S1 --snapshot-interval {interval}"
    command("hop", samples, *run.split(), "-o", ensemble, *level, *shared, may_fail=True)
    command("report", ensemble, "--bond", 0, 5, "--torsion", 1, 2, 3, 4)
    traces = ["--trace", 3.5, 5.0, 5.3, 8.5, 10]
    command("spectrum", ensemble, *picture, *traces, "-o", folder / "time_resolved", *shared, may_fail=True)
    collect(folder, RESULTS)


if __name__ == "__main__":
    main()
