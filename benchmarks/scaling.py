"""Time and peak memory of a step on polyenes, beside PySCF's fitted Kohn-Sham step.

Each starts from one earlier geometry, with no extrapolation, so the times are those of a second step.

python benchmarks/scaling.py --carbons 4 10 20
python benchmarks/scaling.py --large        # 42 atoms and 446 functions under max_memory=8000
"""

import argparse
from pathlib import Path

import contestants
import numpy as np
from ase import Atoms
from contestants import measure
from systems import trajectory

from ase_reks import SSR


def large(frames: list[Atoms], memory: dict, threads: int) -> dict:
    calc = SSR(state=1, basis="6-311g*", cart=True, max_memory=8000, threads=threads)
    calc.restore(memory)
    return {"net_force": abs(calc.get_forces(frames[1]).sum(axis=0)).max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--carbons", nargs="+", type=int, default=[4, 10, 20])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmarks"), help="for the trajectories")
    args = parser.parse_args()
    if args.large:
        print(measure(large, *trajectory("C20", 0, 1, args.cache), args.threads))
        return
    print("| carbons | SSR, s | Kohn-Sham, s | SSR, MB | Kohn-Sham, MB |\n|---|---|---|---|---|")
    rows = []
    for n in args.carbons:
        frames, memory = trajectory(f"C{n}", 0, 1, args.cache)
        runs = [
            measure(f, frames, memory, args.threads) for f in (contestants.ssr, contestants.kohn_sham_from)
        ]
        rows.append([run[key] for key in ("seconds", "peak_mb") for run in runs])
        print(f"| {n} |", " | ".join(f"{value:.1f}" for value in rows[-1]), "|", flush=True)
    powers = np.polyfit(np.log(args.carbons), np.log(rows), 1)[0]
    print("| fitted power |", " | ".join(f"{power:.2f}" for power in powers), "|")


if __name__ == "__main__":
    main()
