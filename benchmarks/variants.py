"""Time a warm step of other methods, among point charges, or of another checkout, beside the default one.

python benchmarks/variants.py ethylene methyl-psb3 --methods smooth --checkout ../older
python benchmarks/variants.py C4 --methods ssr44 --weights 0.25 0.25 0.25 0.25
python benchmarks/variants.py methyl-psb3 --charges 10000 40000
"""

import argparse
import sys
from pathlib import Path

import contestants
from contestants import measure
from step import LEAD, STEPS
from systems import trajectory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("molecules", nargs="+", help="ethylene, methyl-psb3, or a polyene such as C4")
    parser.add_argument("--methods", nargs="+", default=[])
    parser.add_argument("--weights", nargs="+", type=float, help="SSR(4,4) with these too")
    parser.add_argument("--charges", nargs="+", type=int, default=[], help="at the density of water's")
    parser.add_argument("--checkout", type=Path, help="of another version")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmarks"), help="for the trajectories")
    args = parser.parse_args()
    for name in args.molecules:
        frames, _ = trajectory(name, 0, LEAD + STEPS.get(name, 4), args.cache)
        variants = [("default", {}, 0), *((method, {"method": method}, 0) for method in args.methods)]
        variants += [("weighted ssr44", {"method": "ssr44", "weights": args.weights}, 0)] * bool(args.weights)
        variants += [(f"{count} charges", {}, count) for count in args.charges]
        runs = {label: measure(contestants.ssr_along, frames, LEAD, *rest) for label, *rest in variants}
        if args.checkout:
            sys.path.insert(0, str(args.checkout))  # which the new process takes over
            runs[str(args.checkout)] = measure(contestants.ssr_along, frames, LEAD, {}, 0)
            del sys.path[0]
        for label, run in runs.items():
            ratio, cold = run["seconds"] / runs["default"]["seconds"], run["cold"] / run["seconds"]
            print(
                f"{name}, {label}: {run['seconds']:.2f} s, {ratio:.2f} times the default, "
                f"{run['peak_mb']:.0f} MB; a cold start takes {cold:.1f} steps",
                flush=True,
            )


if __name__ == "__main__":
    main()
