"""The blue shift of acetone's n→π* band in water, at SSR(3,2)/BH&HLYP/6-31+G*. Run it again to resume.

The molecule is held at its gas-phase minimum in a droplet of TIP3P water at 300 K, and is excited in frames
that lie 1 ps apart. With --quick, formaldehyde in a few waters stands in.
"""

import ase.io
import numpy as np
from ase import Atoms, units
from ase.build import molecule
from ase.calculators.tip3p import TIP3P
from common import points
from common.path_figures import require, show
from matplotlib.figure import Figure

from ase_reks import QMMM, SSR
from ase_reks.environment import LennardJones, thermal_frames, water_droplet
from ase_reks.output import provenance, write_atoms, write_csv, write_figure, write_json
from ase_reks.paths import find_minimum

EXPERIMENT = 0.2  # eV
HYDROGEN_BOND = 2.4  # Å from the carbonyl's oxygen


def plot(shifts: np.ndarray, bonds: np.ndarray, error: float) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    series, by_bonds = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    mean, blue, orange = shifts.mean(), *points.COLOURS[:2]
    series.plot(shifts, "o", color=blue, markersize=4)
    series.axhspan(mean - error, mean + error, color=blue, alpha=0.3, label=f"{mean:.3f} ± {error:.3f} eV")
    series.axhline(EXPERIMENT, color=orange, linestyle="--", label="experiment")
    series.set(xlabel="frame", ylabel="shift of n→π* (eV)")
    series.legend()
    by_bonds.plot(bonds + np.linspace(-0.15, 0.15, len(bonds)), shifts, "o", color=blue, markersize=4)
    by_bonds.set(xlabel="hydrogen bonds to the oxygen", xticks=range(bonds.max() + 1))
    return figure


def main() -> None:
    parser = points.parser(__doc__, level=True)
    parser.add_argument("--waters", type=int, default=100, help="(default: %(default)s)")
    parser.add_argument("--frames", type=int, default=30, help="(default: %(default)s)")
    args = parser.parse_args()
    name, interval, level = "CH3COCH3", 1000 * units.fs, {"basis": "6-31+g*"}
    if args.quick:
        name, interval, args.waters, args.frames = "H2CO", 50 * units.fs, 10, 4
        level = {"basis": "sto-3g", "xc": "hf"}
    folder = points.output_folder(args, "solvent_shift", waters=args.waters, frames=args.frames)
    level |= points.given_level(args) | {"active": "n-pi*"}

    solute = molecule(name)
    solute.calc = SSR(**level)
    minimum = require(
        find_minimum(solute, fmax=0.01, restart=folder / "minimum.npz", callback=show("minimum"))
    )
    in_vacuum, stored = minimum.energies[1] - minimum.energies[0], folder / "frames.extxyz"
    if not stored.exists():
        droplet = water_droplet(solute, args.waters, equilibration=5 * interval, rng=0)
        run = thermal_frames(droplet, args.frames, interval=interval, equilibration=5 * interval, rng=1)
        write_atoms(stored, run, provenance(droplet.calc))
    frames, store = ase.io.read(stored, ":"), points.Store(folder)
    calc = QMMM(range(len(solute)), SSR(**level), TIP3P(), LennardJones.by_element(solute))

    def excitation(number: int) -> float:
        return float(np.diff(calc.get_states(frames[number]).energies)[0])

    def hydrogen_bonds(frame: Atoms) -> int:
        hydrogens = [atom.index for atom in frame if atom.index >= len(solute) and atom.symbol == "H"]
        return int((frame.get_distances(solute.symbols.index("O"), hydrogens) < HYDROGEN_BOND).sum())

    shifts = np.array([store(excitation, number) for number in range(len(frames))]) - in_vacuum
    bonds = np.array([hydrogen_bonds(frame) for frame in frames])
    blocks = [block.mean() for block in np.array_split(shifts, min(len(shifts), 10))]
    error, record = float(np.std(blocks, ddof=1) / np.sqrt(len(blocks))), provenance(calc)
    summary = {"in vacuum (eV)": in_vacuum, "shift (eV)": shifts.mean(), "standard error (eV)": error}
    summary |= {"spread (eV)": shifts.std(ddof=1), "hydrogen bonds": bonds.mean(), "waters": args.waters}
    write_json(folder / "summary.json", summary | {"provenance": record})
    table = {"frame": range(len(frames)), "shift (eV)": shifts, "hydrogen bonds": bonds}
    write_csv(folder / "shifts.csv", table, record)
    write_figure(folder / "shift.png", plot(shifts, bonds, error), record)
    print(f"The band shifts by {shifts.mean():.3f} ± {error:.3f} eV. Wrote the results in {folder}")


if __name__ == "__main__":
    main()
