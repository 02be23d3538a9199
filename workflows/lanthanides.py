"""The PBE0 bond lengths of the lanthanide trifluorides in D3h, each in the lowest filling of its f shell.

The metals have the Stuttgart small-core potential with the segmented basis of Cao and Dolg (2002), for which
this needs `pip install basis-set-exchange`. Fluorine has cc-pVTZ, and cc-pVDZ while the fillings
are compared. Run it again to resume. With --quick it is LaF3 alone, in a small basis on a coarse grid.
"""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from common import points
from matplotlib.figure import Figure

from ase_reks import NDC
from ase_reks.output import provenance, write_csv, write_figure

METALS = chemical_symbols[57:72]
PUBLISHED = [2.105, 2.083, 2.072, 2.056, 2.048, 2.039, 2.033, 2.019]
PUBLISHED += [2.007, 1.997, 1.991, 1.983, 1.975, 1.968, 1.957]
STUTTGART = "Stuttgart RSC Segmented + ECP"
FULL = {"metal": STUTTGART, "F": "cc-pvtz", "grid": [75, 302], "search": {"F": "cc-pvdz", "grid": [50, 194]}}
QUICK = {"metal": "lanl2dz", "F": "3-21g", "grid": [30, 110], "search": {"F": "sto-3g", "grid": [30, 110]}}
BONDS = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]])
STIFFNESS = 22.0  # eV/Å² of one bond, roughly: for the first step only
NEAR = 0.005  # Å, the longest step that is taken on trust


def basis_file(folder: Path) -> str:
    path = folder / "stuttgart.nw"
    if not path.exists():
        try:
            import basis_set_exchange
        except ImportError:
            raise SystemExit("the metals' basis needs `pip install basis-set-exchange`") from None
        path.write_text(basis_set_exchange.get_basis(STUTTGART, METALS, fmt="nwchem"), encoding="utf-8")
    return str(path)


def bond_length(metal: str, level: dict) -> dict:
    """D3h leaves one coordinate, so the secant method finds where the force vanishes."""
    electrons = METALS.index(metal)
    unpaired, length, stiffness = min(electrons, 14 - electrons), 2.10 - 0.01 * electrons, STIFFNESS
    calc = NDC(xc="pbe0", scale=0, spin=unpaired, ecp={metal: level["metal"]})

    def use(determinant: str, stage: dict) -> None:
        calc.set(determinant=determinant, basis={metal: level["metal"], "F": stage["F"]}, grid=stage["grid"])

    def at(length: float) -> Atoms:
        return Atoms(f"{metal}F3", [(0, 0, 0), *(length * BONDS)], calculator=calc)

    use("lowest", level["search"])
    at(length).get_potential_energy()
    use("stable", level)
    tried: list[tuple[float, float]] = []
    while len(tried) < 8:
        atoms = at(length)
        outward = np.vecdot(atoms.get_forces()[1:], BONDS)
        force = outward.mean()
        print(f"{metal}F3 at {length:.4f} Å: {force:+.4f} eV/Å on each F", flush=True)
        if tried:
            stiffness = (tried[-1][1] - force) / (length - tried[-1][0])
        tried.append((length, force))
        length += force / stiffness
        if len(tried) > 1 and abs(force / stiffness) < NEAR:
            return {
                "unpaired electrons": unpaired,
                "bond (Å)": length,
                "energy (eV)": atoms.get_potential_energy() - 1.5 * force**2 / stiffness,
                "spread of the three forces (eV/Å)": np.ptp(outward),
            }
    raise SystemExit(f"the bond length of {metal}F3 did not converge: {tried}")


def plot(metals: list[str], ours: list[float], published: list[float]) -> Figure:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(metals, ours, "o-", color=points.COLOURS[0], label="here")
    axes.plot(metals, published, "kx", label="published")
    axes.set_ylabel("Ln–F (Å)")
    axes.legend(frameon=False)
    return figure


def main() -> None:
    parser = points.parser(__doc__)
    parser.add_argument("--metals", nargs="+", choices=METALS, default=METALS, metavar="SYMBOL")
    args = parser.parse_args()
    folder = points.output_folder(args, "lanthanides")
    metals, level = (["La"], QUICK) if args.quick else (args.metals, FULL)
    store, own = points.Store(folder), level if args.quick else level | {"metal": basis_file(folder)}
    rows = [store(bond_length, metal, own) for metal in metals]
    published, record = [PUBLISHED[METALS.index(metal)] for metal in metals], provenance(None, level)
    table = {"metal": metals, "published (Å)": published} | {key: [r[key] for r in rows] for key in rows[0]}
    write_csv(folder / "bonds.csv", table, record)
    write_figure(folder / "bonds.png", plot(metals, table["bond (Å)"], published), record)
    print(f"Wrote bonds.csv and bonds.png in {folder}")


if __name__ == "__main__":
    main()
