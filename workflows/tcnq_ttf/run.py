"""Electron transfer from TTF to TCNQ in a field along the dyad's long axis, with SSR(3,2)/BH&HLYP.

After Filatov, Lee and Choi, J. Chem. Theory Comput. 17, 5123 (2021). The geometry is ours (see build.py).
The published level is --basis '6-31g*' --cart --grid 50 194 --max-memory 20000. The default takes
an hour on one core, and 5 GB. Run it again to resume. --quick takes stretched H2 for the dyad.
"""

import sys
from pathlib import Path

import numpy as np
from ase import Atoms, units
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1]))

import points

from ase_reks import SSR, read_geometry, scan
from ase_reks.files.output import write_csv, write_figure
from ase_reks.paths.results.plots import draw_curve, draw_seams
from ase_reks.paths.results.profile import Profile

ATOMIC_FIELD = units.Hartree / units.Bohr  # V/Å
FIELDS = [x / 1000 for x in (0, 1, 2, 3.3, 4, 6, 8, 9.5, 11, 12.5, 14, 16, 17.6, 18.4, 20)]
PUBLISHED_STEPS = [0.0046, 0.0164]


def field_scan(atoms: Atoms, donor: range, fields: list[float], restart: Path) -> Profile:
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


def plot(profile: Profile) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    energy, charge = figure.subplots(1, 2, sharex=True)
    fields, energies = profile.values / ATOMIC_FIELD, profile.energies - profile.energies[0, 0]
    for i, colour in enumerate(points.COLOURS[:2]):
        draw_curve(energy, fields, energies[:, i], profile.seams, color=colour, label=f"S{i}")
        draw_curve(charge, fields, profile.observed[f"S{i} donor charge (e)"], profile.seams, color=colour)
    for panel in (energy, charge):
        draw_seams(panel, fields, profile.seams)
        panel.set(xlabel="field (a.u.)", xticks=np.linspace(0, fields[-1], 5))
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


def main() -> None:
    parser = points.parser(__doc__)
    parser.add_argument("--basis", default="6-31g")
    parser.add_argument("--cart", action="store_true")
    parser.add_argument(
        "--max-memory", type=float, default=14000, help="in MB; half of it is for forces, and unused"
    )
    parser.add_argument("--grid", nargs=2, type=int, default=[30, 110])
    parser.add_argument("--fields", nargs="+", type=float, default=FIELDS, help="in atomic units")
    args = parser.parse_args()
    folder = points.output_folder(args, "tcnq_ttf")
    if args.quick:
        atoms, donor, fields = Atoms("H2", [(0, 0, 0), (0, 0, 6)]), range(1), [0, 0.03, 0.06]
    else:
        atoms, donor, fields = read_geometry(Path(__file__).with_name("dyad.xyz")), range(12), args.fields
    atoms.calc = SSR(
        basis=args.basis, cart=args.cart, grid=args.grid, conv_tol=1e-5, max_memory=args.max_memory
    )
    profile = field_scan(atoms, donor, fields, folder / "restart.npz")
    write_csv(folder / "scan.csv", {"field (a.u.)": fields, **profile.table()}, profile.provenance)
    write_figure(folder / "scan.png", plot(profile), profile.provenance)
    print(f"{profile.message}\nWrote scan.csv and scan.png in {folder}")


if __name__ == "__main__":
    main()
