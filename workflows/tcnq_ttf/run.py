"""Electron transfer from TTF to TCNQ in a field along the dyad's long axis, with SSR(3,2)/BH&HLYP.

After Filatov, Lee and Choi, J. Chem. Theory Comput. 17, 5123 (2021). The geometry is ours (see build.py).
The published level is --basis '6-31g*' --cart --grid 50 194 --max-memory 20000. Run it again to resume.
--quick takes stretched H2 for the dyad.
"""

import sys
from pathlib import Path

import numpy as np
from ase import Atoms, units
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1]))

import points

from ase_reks import SSR, read_geometry, scan
from ase_reks.output import write_csv, write_figure
from ase_reks.paths.plots import draw_curve, draw_seams
from ase_reks.paths.profile import Profile

ATOMIC_FIELD = units.Hartree / units.Bohr  # V/Å
FIELDS = [0, 0.002, 0.004, 0.006, 0.008, 0.011, 0.014, 0.017, 0.02]
PUBLISHED_STEPS = [0.0046, 0.0164]


def field_scan(atoms: Atoms, donor: range, fields: list[float], restart: Path) -> Profile:
    def donor_charges(image: Atoms) -> dict[str, float]:
        states = image.calc.get_states(image)
        charges = {f"S{i} donor charge (e)": states.charges(i)[donor].sum() for i in (0, 1)}
        print(f"{-image.calc.parameters['field'][2] / ATOMIC_FIELD:z.4f} a.u.", flush=True)
        print(states.describe_active(), flush=True)
        return charges

    values = np.array(fields) * ATOMIC_FIELD  # along -z, which draws electrons to +z
    return scan(atoms, "field", (0, 0, -1), values, observe=donor_charges, restart=restart)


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
    energy.legend(frameon=False)
    charge.legend(frameon=False)
    return figure


def main() -> None:
    parser = points.parser(__doc__)
    parser.add_argument("--basis", default="sto-3g")
    parser.add_argument("--cart", action="store_true")
    parser.add_argument("--max-memory", type=float, default=8000, help="in MB")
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
