"""Electron transfer from TTF to TCNQ in a field along the dyad's long axis, with SSR(3,2)/BH&HLYP.

After Filatov, Lee and Choi, J. Chem. Theory Comput. 17, 5123 (2021). The geometry is ours, from
tcnq_ttf/build.py, and --relax takes it to the S0 minimum in C2v first. The default is 6-31G on a 30x110 grid.
The published basis is --basis '6-31g*' --cart, in which a scan takes up to an hour on one core, and 5 GB.
Run it again to resume. --quick takes stretched H2 for the dyad.
"""

from pathlib import Path

import numpy as np
from ase import Atoms, units
from common import points
from common.path_figures import require, show
from matplotlib.figure import Figure

from ase_reks import SSR, read_geometry, scan
from ase_reks.output import write_atoms, write_csv, write_figure
from ase_reks.paths import FixPointGroup, find_minimum

ATOMIC_FIELD = units.Hartree / units.Bohr  # V/Å
FIELDS = [x / 1000 for x in (0, 1, 2, 3.3, 4, 6, 8, 9.5, 11, 12.5, 14, 16, 17.6, 18.4, 20)]
PUBLISHED_STEPS = [0.0046, 0.0164]


def field_scan(atoms: Atoms, donor: range, fields: list[float], restart: Path):
    def observe(image: Atoms) -> dict[str, float]:
        states, field = image.calc.get_states(image), -image.calc.parameters["field"][2] / ATOMIC_FIELD
        print(f"{field:z.4f} a.u.\n{states.describe_active()}", flush=True)
        row = {f"S{i} donor charge (e)": states.charges(i)[donor].sum() for i in (0, 1)}
        row |= {"n_b": states.occupations[1], "S0-S1 strength": states.oscillator_strength(0, 1)}
        if field == 0:
            removed, added = (
                x.energies[x.strengths > 0.5][0] for x in (states.ionization(0), states.attachment(0))
            )
            row["fundamental gap (eV)"] = removed - added
        return row

    values = np.array(fields) * ATOMIC_FIELD  # along -z, which draws electrons to +z
    return scan(atoms, "field", (0, 0, -1), values, observe=observe, restart=restart)


def plot(profile) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    energy, charge = figure.subplots(1, 2, sharex=True)
    fields, energies = (
        profile.values / ATOMIC_FIELD,
        profile.energies - profile.energies[profile.values.argmin(), 0],
    )
    for i, colour in enumerate(points.COLOURS[:2]):
        profile.draw(energy, energies[:, i], x=fields, color=colour, label=f"S{i}")
        profile.draw(charge, profile.observed[f"S{i} donor charge (e)"], x=fields, color=colour)
    for panel in (energy, charge):
        profile.shade_seams(panel, x=fields)
        panel.set(xlabel="field (a.u.)", xticks=np.linspace(0, fields.max(), 5))
    charge.plot(PUBLISHED_STEPS, [0.5, 1.5], "kx", label="published steps of S0")
    energy.set_ylabel("energy above S0 without field (eV)")
    charge.set_ylabel("charge on TTF (e)")
    handles = {
        label: handle
        for panel in (energy, charge)
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, frameon=False, loc="outside upper center", ncols=4)
    return figure


def relax(atoms: Atoms, folder: Path) -> None:
    atoms.set_constraint(FixPointGroup(atoms))
    found = require(find_minimum(atoms, fmax=0.02, restart=folder / "minimum.npz", callback=show("minimum")))
    atoms.set_constraint()
    write_atoms(folder / "minimum.xyz", Atoms(atoms.numbers, atoms.positions), found.history.provenance)
    print(found.message)


def main() -> None:
    parser = points.parser(__doc__, level=True)
    add = parser.add_argument
    add("geometry", nargs="?", type=Path, help="such as another run's minimum.xyz; TTF is atoms 0-11, at -z")
    add("--relax", action="store_true")
    add("--cart", action="store_true")
    add("--max-memory", type=float, help="in MB")
    add("--fields", nargs="+", type=float, default=FIELDS, help="in atomic units")
    add("--downwards", action="store_true", help="from the strongest field to none")
    args = parser.parse_args()
    choices = {"cart": args.cart, "relaxed": args.relax, "downwards": args.downwards}
    folder = points.output_folder(args, "tcnq_ttf", geometry=args.geometry and args.geometry.stem, **choices)
    if args.quick:
        atoms, donor, fields = Atoms("H2", [(0, 0, 0), (0, 0, 6)]), range(1), [0, 0.03, 0.06]
    else:
        atoms = read_geometry(args.geometry or Path(__file__).parent / "tcnq_ttf" / "dyad.xyz")
        donor, fields = range(12), args.fields
    fields = fields[::-1] if args.downwards else fields
    level = {"basis": "6-31g", "grid": [30, 110], "cart": args.cart} | points.given_level(args)
    atoms.calc = SSR(**level, **({"max_memory": args.max_memory} if args.max_memory else {}))
    if args.relax:
        relax(atoms, folder)
    atoms.calc.set(conv_tol=1e-5)  # enough for energies and charges
    profile = field_scan(atoms, donor, fields, folder / "restart.npz")
    write_csv(folder / "scan.csv", {"field (a.u.)": fields, **profile.table()}, profile.provenance)
    write_figure(folder / "scan.png", plot(profile), profile.provenance)
    print(f"{profile.message}\nWrote scan.csv and scan.png in {folder}")


if __name__ == "__main__":
    main()
