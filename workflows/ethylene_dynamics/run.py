"""Ethylene from S1 at SSR(3,2)/BH&HLYP/6-31G*: populations, lifetime, seams and the photoelectron map.

Wigner samples at 300 K all start on S1, and run to --time or to 10 fs after they reach S0.
The small results end up in OUTPUT/results.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from molecules import ethylene
from photodynamics import QUICK, add_size_flags, collect, command, minimum
from points import output_folder, parser

RESULTS = {
    "summary.json": "ensemble/report/summary.json",
    "populations.csv": "ensemble/report/populations.csv",
    "health.csv": "ensemble/report/health.csv",
    "events.csv": "ensemble/report/events.csv",
    "populations.png": "ensemble/report/populations.png",
    "health.png": "ensemble/report/health.png",
    "coordinates.png": "ensemble/report/coordinates.png",
    "photoelectrons.json": "spectrum/summary.json",
    "photoelectrons.png": "spectrum/spectrum.png",
    "traces.csv": "spectrum/traces.csv",
}


def main() -> None:
    flags = parser(__doc__)
    add_size_flags(flags, trajectories=20, time=150, grid=[50, 194])
    args = flags.parse_args()
    folder, count, time, interval = output_folder(args, "ethylene_dynamics"), args.trajectories, args.time, 10
    level, shared = ["--grid", *args.grid], ["--workers", args.workers] if args.workers else []
    if args.quick:
        level, shared, count, time, interval = QUICK, ["--workers", 1], 1, 3, 1

    start = minimum(ethylene(0, 1.322, 1.079, 121.8), folder, level)
    samples, ensemble = folder / "samples", folder / "ensemble"
    selection = f"-n {count} --temperature 300 --select window --states S1 --overwrite"
    command("sample", start, *selection.split(), "-o", samples, *level, *shared)
    length = f"--time {time} --ground-state-time 10 --snapshot-interval {interval}"
    command("hop", samples, *length.split(), "-o", ensemble, *level, *shared, may_fail=True)
    shape = "--bond 0 1 --torsion 2 3 0 1 4 5 --pyramidalization 0 1 4 5 --pyramidalization 1 0 2 3"
    command("report", ensemble, *shape.split())
    traces = "--range 0 14 --width 0.5 --trace 2.5 4 5 --overwrite"
    command("spectrum", ensemble, *traces.split(), "-o", folder / "spectrum", *shared, may_fail=True)
    collect(folder, RESULTS)


if __name__ == "__main__":
    main()
