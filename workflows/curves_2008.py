"""H2 dissociation and the torsions of ethylene and hexatriene with SA-REKS, beside Kohn-Sham and TDDFT.

After Kazaryan, Heuver and Filatov, J. Phys. Chem. A 112, 12980 (2008). Every point starts cold with
active="auto". Run it again to resume.
"""

from collections.abc import Iterator

import numpy as np
from ase import Atoms, units
from common import molecules, points
from common.baselines import kohn_sham_and_tddft
from matplotlib.figure import Figure
from scipy.optimize import minimize

from ase_reks import NDC, SSR, scan
from ase_reks.output import provenance, write_csv, write_figure
from ase_reks.paths import Coordinate, find_minimum

FULL = {
    "functionals": ["b3lyp", "bhandhlyp"],
    "grid": [50, 194],
    "H2": {
        "basis": "6-311++g(3df,2p)",
        "x": [1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4, 5, 6, 7],
        "weights": [0.7, 0.9],
    },
    "ethylene": {"basis": "6-311+g(3df,2p)", "x": [0, 20, 40, 60, 75, 90], "weights": []},
    "hexatriene": {
        "basis": "6-311+g(3df,2p)",
        "x": [0, 90],
        "weights": [],
        "geometry_basis": "6-311g**",
        "baseline_basis": "6-31+g*",  # TDDFT in the published basis costs more than all the rest
        "options": {"conv_tol": 1e-5},
    },
}
QUICK = {
    "functionals": ["b3lyp"],
    "grid": [30, 110],
    "H2": {"basis": "6-31g", "x": [1.4, 7], "weights": [0.9]},
    "ethylene": {"basis": "sto-3g", "x": [0, 90], "weights": []},
}
MOLECULES = {"H2": "bond length (bohr)", "ethylene": "twist (°)", "hexatriene": "central twist (°)"}
NAMES = {"b3lyp": "B3LYP", "bhandhlyp": "BH&HLYP"}


def relaxed_ethylene(twist: float, basis: str, grid: list[int]) -> list[float]:
    """C-C, C-H and HCC at the minimum of REKS/B3LYP in D2."""
    calc = SSR(method="REKS(2,2)", xc="b3lyp", basis=basis, grid=grid)
    start = np.array([1.325 + 0.125 * (twist / 90) ** 2.5, 1.083 + 0.003 * twist / 90, 121.8])
    unit = 1 / np.sqrt([50, 140, 0.008])  # from rough force constants, so that the Hessian is near 1

    def energy_and_gradient(steps: np.ndarray) -> tuple[float, list[float]]:
        shape = start + unit * steps
        atoms = molecules.ethylene(twist, *shape)
        moves = [
            molecules.ethylene(twist, *(shape + d)).positions - atoms.positions for d in np.diag(unit) / 1e5
        ]
        forces = calc.get_forces(atoms)
        return calc.get_potential_energy(atoms), [-1e5 * np.vdot(forces, move) for move in moves]

    result = minimize(energy_and_gradient, np.zeros(3), jac=True, method="BFGS", options={"gtol": 5e-3})
    if not result.success:
        raise RuntimeError(f"ethylene did not relax at {twist}°: {result.message}")
    return start + unit * result.x


def relaxed_hexatriene(twist: float, basis: str, grid: list[int]) -> list:
    """At the minimum of REKS/B3LYP. The planar molecule is a closed shell, so plain B3LYP serves there."""
    atoms = molecules.hexatriene(twist, (1.38, 1.385, 1.48) if twist else (1.337, 1.445, 1.346))
    if twist:
        atoms.calc = SSR(method="REKS(2,2)", xc="b3lyp", basis=basis, grid=grid, conv_tol=1e-5)
        # The twist of whole groups: the molecule would evade a single dihedral by pyramidalising.
        groups = (1, 6, 2, 3, 4, 10)
        result = scan(atoms, "torsion", groups, [Coordinate("torsion", groups)(atoms)], relax=True)
        atoms, converged = result.images[0], result.converged
    else:
        atoms.calc = NDC(xc="b3lyp", scale=0, basis=basis, grid=grid)
        converged = find_minimum(atoms, fmax=0.02).converged
    if not converged:
        raise RuntimeError(f"hexatriene did not relax at {twist}°")
    return atoms.positions


def reks(xc: str, weight: float, level: dict, symbols: list[str], positions: list) -> dict:
    options = {"method": "SA-REKS(2,2)", "weight": weight} if weight < 1 else {"method": "REKS(2,2)"}
    states = SSR(xc=xc, max_memory=6000, **level, **options).get_states(Atoms(symbols, positions))
    return {"energies": states.energies, "active": states.describe_active()}


def geometry(store: points.Store, name: str, x: float, plan: dict) -> Atoms:
    if name == "H2":
        return Atoms("H2", [(0, 0, 0), (0, 0, x * units.Bohr)])
    if name == "ethylene":
        return molecules.ethylene(x, *store(relaxed_ethylene, x, plan[name]["basis"], plan["grid"]))
    return Atoms("C6H8", store(relaxed_hexatriene, x, plan[name]["geometry_basis"], plan["grid"]))


def curves(store: points.Store, name: str, plan: dict, baselines: bool) -> Iterator[tuple]:
    """Rows of (molecule, functional, method, x, S0, S1)."""
    basis, grid = plan[name]["basis"], plan["grid"]
    level = {"basis": basis, "grid": grid, **plan[name].get("options", {})}
    baseline_basis = plan[name].get("baseline_basis", basis)
    for x in plan[name]["x"]:
        atoms = geometry(store, name, x, plan)
        system = list(atoms.symbols), atoms.positions
        single_state = [1] if name == "H2" or (name == "ethylene" and x in (0, 90)) else []
        for xc in plan["functionals"]:
            for weight in [0.5, *plan[name]["weights"], *single_state]:
                energies = store(reks, xc, weight, level, *system)["energies"]
                method = f"SA-REKS, w = {weight}" if weight < 1 else "REKS"
                yield name, xc, method, x, *[*energies, None][:2]
            if baselines:
                yield (
                    name,
                    xc,
                    "RKS, TDDFT",
                    x,
                    *store(kohn_sham_and_tddft, *system, xc, baseline_basis, grid),
                )


def plot(rows: list[tuple]) -> Figure:
    names, functionals, methods = (
        list(dict.fromkeys(column)) for column in list(zip(*rows, strict=True))[:3]
    )
    figure = Figure(figsize=(3.6 * len(names) + 1, 3.2 * len(functionals) + 0.5), layout="constrained")
    panels = figure.subplots(len(functionals), len(names), squeeze=False, sharex="col", sharey="col")
    for (i, j), panel in np.ndenumerate(panels):
        for method, colour in zip(methods, points.COLOURS, strict=False):
            data = np.array([row[3:] for row in rows if row[:3] == (names[j], functionals[i], method)], float)
            if not len(data):
                continue
            x, energies = data[:, 0], data[:, 1:]
            energies = energies / units.Hartree if names[j] == "H2" else energies - energies[0, 0]
            joined = len(x) > 2  # two points are no curve
            style = {"color": colour, "ms": 4 if joined else 7, "lw": 1.2, "clip_on": False}
            panel.plot(x, energies[:, 0], "o-" if joined else "o", label=method, **style)
            panel.plot(x, energies[:, 1], "o--" if joined else "o", mfc="white", **style)
        quantity = "energy (Eh)" if names[j] == "H2" else "energy above planar S0 (eV)"
        panel.set(title=f"{names[j]}, {NAMES[functionals[i]]}", xlabel=MOLECULES[names[j]], ylabel=quantity)
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, frameon=False, title="filled: S0; open: S1")
    return figure


def main() -> None:
    parser = points.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=MOLECULES, default=MOLECULES, help="these molecules")
    parser.add_argument("--no-baselines", action="store_true", help="leave out Kohn-Sham and TDDFT")
    args = parser.parse_args()
    plan, folder = QUICK if args.quick else FULL, points.output_folder(args, "curves_2008")
    store, names = points.Store(folder), [name for name in args.only if name in plan]
    if not names:
        parser.error("--quick leaves out hexatriene")
    rows = [row for name in names for row in curves(store, name, plan, not args.no_baselines)]
    record = provenance(SSR(method="SA-REKS(2,2)"), {"varied": plan})
    header = ["molecule", "functional", "method", "x (bohr or degrees)", "S0 (eV)", "S1 (eV)"]
    write_csv(folder / "curves.csv", dict(zip(header, zip(*rows, strict=True), strict=True)), record)
    write_figure(folder / "curves.png", plot(rows), record)
    print(f"Wrote curves.csv and curves.png in {folder}")


if __name__ == "__main__":
    main()
