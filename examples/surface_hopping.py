"""From a geometry to a report: Wigner samples of LiH, a small ensemble on S1, and its populations.

Run it again and it resumes. For real work, use your molecule, `SSR()` as it comes, and more and longer
trajectories.
"""

from ase.build import molecule
from ase.optimize import BFGS

from ase_reks import SSR, wigner_sample
from ase_reks.dynamics import read_ensemble, run_ensemble, write_report

LEVEL = {"xc": "hf", "basis": "6-31g"}

if __name__ == "__main__":  # worker processes import this file
    atoms = molecule("LiH", calculator=SSR(**LEVEL))
    BFGS(atoms, logfile=None).run(fmax=0.01)
    samples = wigner_sample(atoms, 2, temperature_K=300, rng=0)

    run_ensemble(samples, SSR(state=1, **LEVEL), "ensemble", steps=10, executor=1)  # None: all cores
    bond = {"Li-H (Å)": lambda frame: frame.get_distance(0, 1)}
    summary = write_report(read_ensemble("ensemble"), "report", coordinates=bond, overwrite=True)
    print(summary["status"], "populations", summary["populations"], "drift", summary["median_drift"])
