"""Follow a GAMESS-US SSR(2,2)/BH&HLYP/6-31G* trajectory, and compare every frame's gap and forces.

    python benchmarks/gamess_trajectory.py methyl_psb3_gamess.extxyz results.json

The extended XYZ file needs `e_s0_au`, `e_s1_au`, `state` and `charge` in each comment line, and a column
`force_au`. Danil Kaliakin's trajectory of methyl-PSB3, in the examples of
Interface-Between-OpenMolcas-and-Gamess (MIT licence), has these data. An interrupted run continues.
"""

import argparse
import json
from pathlib import Path

import ase.io
import numpy as np
from ase.units import Bohr, Hartree

from ase_reks import SSR
from ase_reks.files.output import write_json

LIMITS = {"gap": 2e-4, "force": 4e-3}  # Eh and Eh/bohr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trajectory", type=Path)
    parser.add_argument("results", type=Path, nargs="?", default=Path("gamess_comparison.json"))
    args = parser.parse_args()
    calc, orbitals, rows = SSR(method="SSR(2,2)", cart=True), args.results.with_suffix(".npz"), []
    if args.results.exists():
        rows = json.loads(args.results.read_text())
        calc.load_orbitals(orbitals)
    for atoms in ase.io.read(args.trajectory, f"{len(rows)}:"):
        states, reference = calc.get_states(atoms), np.array([atoms.info["e_s0_au"], atoms.info["e_s1_au"]])
        errors = states.energies / Hartree - reference
        forces = states.forces(atoms.info["state"]) * Bohr / Hartree - atoms.arrays["force_au"]
        rows.append(
            {"energy": abs(errors).max(), "gap": abs(errors[1] - errors[0]), "force": abs(forces).max()}
        )
        calc.save_orbitals(orbitals, overwrite=True)
        write_json(args.results, rows)
        print(
            f"frame {len(rows) - 1}:", *(f"{key} {value:.1e}" for key, value in rows[-1].items()), flush=True
        )
    worst = {key: max(row[key] for row in rows) for key in rows[0]}
    print(
        f"largest differences over {len(rows)} frames:",
        *(f"{key} {value:.1e}" for key, value in worst.items()),
    )
    if any(worst[key] > limit for key, limit in LIMITS.items()):
        raise SystemExit(f"beyond the limits {LIMITS}")


if __name__ == "__main__":
    main()
