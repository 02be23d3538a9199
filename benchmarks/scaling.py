"""Time and peak memory of a step on polyenes, beside PySCF's fitted Kohn-Sham step.

Each starts from one earlier geometry, with no extrapolation, so the times are those of a second step.

python benchmarks/scaling.py --carbons 4 8 12 20
python benchmarks/scaling.py --large        # 46 atoms and 450 functions under max_memory=8000
"""

import argparse
from pathlib import Path

import contestants
import numpy as np
from contestants import measure
from systems import polyene, trajectory

from ase_reks import SSR


def large(threads: int) -> dict:
    forces = SSR(state=1, basis="6-31g**", cart=True, max_memory=8000, threads=threads).get_forces(
        polyene(22)
    )
    return {"net_force": abs(forces.sum(axis=0)).max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--carbons", nargs="+", type=int, default=[4, 8, 12, 20])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmarks"), help="for the trajectories")
    args = parser.parse_args()
    if args.large:
        print(measure(large, args.threads))
        return
    print("| carbons | SSR, s | Kohn-Sham, s | SSR, MB | Kohn-Sham, MB |\n|---|---|---|---|---|")
    rows = []
    for n in args.carbons:
        frames, memory = trajectory(f"C{n}", 0, 1, args.cache)
        runs = (
            measure(contestants.ssr, frames, memory, args.threads),
            measure(contestants.kohn_sham, frames, args.threads, 1),
        )
        rows.append([run[key] for key in ("seconds", "peak_mb") for run in runs])
        print(f"| {n} |", " | ".join(f"{value:.1f}" for value in rows[-1]), "|", flush=True)
    powers = np.polyfit(np.log(args.carbons), np.log(rows), 1)[0]
    print("| fitted power |", " | ".join(f"{power:.2f}" for power in powers), "|")


if __name__ == "__main__":
    main()
