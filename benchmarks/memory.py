"""Time and peak memory of states and S1 forces under a given max_memory, beside the least that is accepted.

python benchmarks/memory.py ethylene methyl-psb3 C10          # each under the least that it accepts
python benchmarks/memory.py motor.xyz --max-memory 3000 --step
"""

import argparse
import re
import time
import warnings

import numpy as np
from ase import Atoms
from contestants import measure
from systems import build

from ase_reks import SSR, BadInput


def least(atoms: Atoms, options: dict) -> float:
    try:
        SSR(**options, max_memory=100).get_states(atoms)
    except BadInput as error:
        return 1 + float(re.findall(r"needs about (\d+) MB", str(error))[0])
    raise RuntimeError("100 MB were accepted")


def run(atoms: Atoms, options: dict, step: bool) -> dict:
    """The step moves the atoms about as far as one of 0.5 fs does, and has nothing to extrapolate from."""
    warnings.simplefilter("ignore")
    calc, times = SSR(state=1, **options), [time.perf_counter()]
    states = calc.get_states(atoms)
    result = {"S1 (eV)": states.energies[1] - states.energies[0], "character": states.character}
    del states
    times.append(time.perf_counter())
    result["net force (eV/Å)"] = abs(calc.get_forces(atoms).sum(axis=0)).max()
    times.append(time.perf_counter())
    if step:
        noise = np.random.default_rng(0).normal(size=atoms.positions.shape)
        atoms.positions += 0.018 * noise / np.sqrt(atoms.get_masses())[:, None]
        calc.get_forces(atoms)
        times.append(time.perf_counter())
    return result | dict(zip(("cold start (s)", "its forces (s)", "step (s)"), np.diff(times), strict=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("molecules", nargs="+", help="files, ethylene, methyl-psb3, or a polyene such as C10")
    parser.add_argument("--max-memory", type=float, help="in MB (default: the least that is accepted)")
    parser.add_argument("--step", action="store_true", help="then a step from that one geometry")
    parser.add_argument("--threads", type=int, default=2)
    for name in ("method", "xc", "basis"):
        parser.add_argument(f"--{name}", default=SSR.default_parameters[name])
    args = parser.parse_args()
    options = {name: getattr(args, name) for name in ("threads", "method", "xc", "basis")}
    for name in args.molecules:
        atoms = build(name)
        needed = least(atoms, options)
        limit = args.max_memory or needed
        found = measure(run, atoms, options | {"max_memory": limit}, args.step)
        found = {"atoms": len(atoms), "least (MB)": needed, "max_memory": limit} | found
        words = (f"{key} {value:{'' if isinstance(value, str) else '.5g'}}" for key, value in found.items())
        print(f"{name}:", ", ".join(words), flush=True)


if __name__ == "__main__":
    main()
