"""Time a warm step (all energies, one gradient, the overlap) beside other programs, on the same frames.

python benchmarks/step.py                                  # against PySCF's ground-state Kohn-Sham step
python benchmarks/step.py --all-derivatives --tda --openqp openqp
"""

import argparse
from pathlib import Path

import contestants
from contestants import measure
from systems import trajectory

LEAD = 5  # steps before the timed ones, which fill the calculator's history
STEPS = {"ethylene": 12, "methyl-psb3": 2}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--molecules", nargs="+", default=list(STEPS), help="these two, or geometry files")
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument(
        "--all-derivatives", action="store_true", help="three gradients and three couplings too"
    )
    parser.add_argument("--tda", action="store_true", help="PySCF's TDA step too")
    parser.add_argument("--openqp", metavar="COMMAND", help="a cold step beside this OpenQP executable too")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmarks"), help="for the trajectories")
    args = parser.parse_args()
    for name in args.molecules:
        frames, memory = trajectory(name, LEAD, STEPS.get(name, 1), args.cache)
        short = frames[: 1 + len(frames) // 3]
        for threads in args.threads:
            step = measure(contestants.ssr, frames, memory, threads)
            print(
                f"\n{name}, {threads} thread(s): {step['seconds']:.2f} s, {step['peak_mb']:.0f} MB, "
                f"{step['builds']:.1f} full-grid builds and {step['products']:.1f} response products"
            )
            settings = {(threads, 1), (threads, threads if name in STEPS else 1)}
            baseline = min(measure(contestants.kohn_sham, frames, *pools)["seconds"] for pools in settings)
            print(f"  Kohn-Sham {baseline:.2f} s: the step takes {step['seconds'] / baseline:.2f} times that")
            if args.all_derivatives:
                seconds = measure(contestants.ssr, frames, memory, threads, True)["seconds"]
                print(
                    f"  all six derivatives {seconds:.2f} s: {seconds / step['seconds']:.2f} times the step"
                )
            if args.tda:
                seconds = measure(contestants.tda, short, threads)["seconds"]
                print(f"  TDA {seconds:.2f} s: {seconds / step['seconds']:.1f} times the step")
            if args.openqp:
                cold = measure(contestants.ssr_cold, frames, threads)["seconds"]
                seconds = measure(contestants.openqp, frames, threads, args.openqp)["seconds"]
                print(f"  OpenQP {seconds:.2f} s: {seconds / cold:.1f} times a cold step of {cold:.2f} s")


if __name__ == "__main__":
    main()
