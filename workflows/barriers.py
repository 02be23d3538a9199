"""Barrier heights with and without the scaled CASCI correction. Run it again to resume.

With no argument the set is DBH24. Any other, such as BH76, is a JSON file with
    "species":   {NAME: {"symbols", "positions" (Å), "charge", "multiplicity"}}
    "reactions": [{"species", "coefficients" (negative for reactants), "transition_state", "barrier"}]
and barriers in kcal/mol.
"""

import argparse
import hashlib
import json
import time
import warnings
from pathlib import Path

from ase import Atoms
from ase.calculators.calculator import CalculatorError
from common import barrier_report as report
from common import barrier_sets as sets

from ase_reks import NDC
from ase_reks.output import provenance, write_json

FULL = {"basis": "aug-cc-pvqz", "CASCI basis": "cc-pvtz", "grid": [50, 194], "max_memory": 7000}
QUICK = {"basis": "6-31g", "CASCI basis": "6-31g", "grid": [30, 110], "max_memory": 1000}


def energies(atoms: Atoms, calc: NDC) -> dict:
    """The second-order term has a frozen core, as the basis has no functions to correlate it."""
    calc.set(scale=0, frozen_core=True)
    result = {"plain": calc.get_potential_energy(atoms)}
    calc.set(frozen_core=False)
    return result | {"all electrons": calc.get_potential_energy(atoms)}


def correction(atoms: Atoms, calc: NDC) -> dict:
    calc.set(active="frontier", pt2=0)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        terms = calc.get_terms(atoms)
    return {"casci": terms.casci, "warnings": sorted({str(doubt.message) for doubt in doubts})}


def stored(args: argparse.Namespace, task, name: str, species: dict, options: dict) -> dict | None:
    """The task's result, from the file that is named for the whole job. None if there is none yet."""
    job = {"task": task.__name__, "species": species, "options": options}
    digest = hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:12]
    path = args.output / "species" / f"{name}.{digest}.json"
    if not path.exists() and not args.report:
        limit = (QUICK if args.quick else FULL)["max_memory"]
        calc = NDC(charge=species["charge"], spin=species["spin"], max_memory=limit, **options)
        start = time.process_time()
        try:
            result = task(Atoms(species["symbols"], species["positions"]), calc)
        except CalculatorError as error:
            print(f"{name} failed, so its barriers are left out: {error}", flush=True)
            return None
        result["seconds"] = time.process_time() - start
        write_json(path, {"job": job, "result": result, "provenance": provenance(calc)})
        print(f"{name}, {options['xc']}/{options['basis']}: {result['seconds']:.0f} s", flush=True)
    return json.loads(path.read_text(encoding="utf-8"))["result"] if path.exists() else None


def arguments() -> argparse.Namespace:
    flags = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    flags.add_argument("file", nargs="?", type=Path, help="the set of barriers (default: DBH24)")
    flags.add_argument("--xc", nargs="+", choices=report.SCALES, default=list(report.SCALES))
    flags.add_argument("--basis", help=f"of all but the CASCI (default: {FULL['basis']})")
    flags.add_argument("--quick", action="store_true", help="a small basis and two barriers, to try it out")
    flags.add_argument("--report", action="store_true", help="compute nothing: report what is finished")
    flags.add_argument("--output", type=Path, help="folder for the results (default: runs/barriers)")
    args = flags.parse_args()
    args.output = args.output or Path("runs", "barriers" + "_quick" * args.quick)
    return args


def main() -> None:
    args = arguments()
    plan = (QUICK if args.quick else FULL) | ({"basis": args.basis} if args.basis else {})
    molecules, barriers = sets.read_file(args.file) if args.file else sets.read_dbh24()

    def cost(barrier: sets.Barrier) -> int:
        atoms = Atoms(molecules[barrier.transition_state]["symbols"])
        return len(atoms) + int((atoms.numbers > 1).sum())

    queue = sorted(barriers, key=cost)[: 2 if args.quick else None]
    results: dict[str, dict[str, dict]] = {xc: {} for xc in args.xc}
    for xc, finished in results.items():
        large, small = ({"xc": xc, "basis": plan[b], "grid": plan["grid"]} for b in ("basis", "CASCI basis"))
        for name in dict.fromkeys(name for b in queue for name in [*b.reactants, b.transition_state]):
            parts = [stored(args, energies, name, molecules[name], large)]
            if any(name == barrier.transition_state for barrier in barriers):
                parts.append(stored(args, correction, name, molecules[name], small))
            if all(parts):
                finished[name] = parts[0] | parts[-1] | {"seconds": sum(part["seconds"] for part in parts)}
    title = args.file.stem.lower() if args.file else "dbh24"
    report.write(args.output, title, queue if args.quick else barriers, results, provenance(settings=plan))


if __name__ == "__main__":
    main()
