"""What two active electrons cannot do, with SSR(4,4) beside SSR(3,2), at BH&HLYP/6-31G*.

Ethylene's double bond is pulled apart, butadiene and hexatriene go through their bond alternation, and
cyclobutadiene from rectangle to square. Nothing is relaxed. With --trajectories, butadiene then hops from
the states that absorb, in 6-31G, with a weight on the quintet and with the default weights, from the same
starts. The grid is 30×110. Run it again to resume.
"""

from pathlib import Path

import numpy as np
from ase import Atoms
from common import molecules, points
from common import photodynamics as steps
from common.path_figures import KCAL
from matplotlib.figure import Figure

from ase_reks import SSR
from ase_reks.output import provenance, write_csv, write_figure, write_json

TWO, FOUR = "SSR(3,2)", "SSR(4,4)"
DOUBLE_BOND = ["pi-pi*", {"bond": [0, 1], "kind": "sigma"}]
HALF_BROKEN = 2.4  # Å
ALTERNATION = np.linspace(0.12, -0.16, 8)  # Å, single less double bonds
CURVES = {
    "ethylene": (
        "C–C distance (Å)",
        [1.33, 1.5, 1.7, 1.9, 2.1, 2.4, 2.7, 3.0, 3.4, 3.8, 4.2, 4.6, 5.0],
    ),
    "butadiene": ("bond alternation (Å)", ALTERNATION),
    "hexatriene": ("bond alternation (Å)", ALTERNATION),
    "cyclobutadiene": ("rectangle (0) to square (1)", np.linspace(0, 1, 6)),
}


def geometry(name: str, x: float) -> Atoms:
    if name == "ethylene":
        return molecules.ethylene(0, cc=x, ch=1.08, hcc=121.5)
    if name == "cyclobutadiene":
        return molecules.cyclobutadiene(x)
    return molecules.polyene({"butadiene": 4, "hexatriene": 6}[name], 1.395 - x / 2, 1.395 + x / 2)


def curve(name: str, places: list[float], method: str, level: dict) -> list[dict]:
    """Followed from its first point, but a bond both ways from where it is half broken."""
    start = places.index(HALF_BROKEN) if name == "ethylene" else 0
    inwards = follow(name, places[start::-1], method, level)[:0:-1] if start else []
    return inwards + follow(name, places[start:], method, level)


def follow(name: str, places: list[float], method: str, level: dict) -> list[dict]:
    active = DOUBLE_BOND if (name, method) == ("ethylene", FOUR) else "auto"
    calc, rows, last = SSR(method=method, active=active, **level), [], None
    for x in places:
        states = calc.get_states(geometry(name, x))
        strengths = [states.oscillator_strength(0, i) for i in (1, 2)]
        change, last = last and states.change_from(last), states
        rows.append({"energies": states.energies[:3], "strengths": strengths, "change": change or ""})
    return rows


def bright_and_dark(rows: list[dict]) -> np.ndarray:
    """S0, then S1 and S2 in the order of their strengths."""
    return np.array([np.take(row["energies"], [0, *1 + np.argsort(row["strengths"])[::-1]]) for row in rows])


def plot(curves: dict, places: dict) -> Figure:
    figure = Figure(figsize=(4 * len(places), 4), layout="constrained")
    for panel, (name, x) in zip(
        figure.subplots(1, len(places), squeeze=False)[0], places.items(), strict=True
    ):
        polyene, order = "alternation" in CURVES[name][0], np.argsort(x)
        for method, style in ((FOUR, "o-"), (TWO, "x--")):
            rows = curves[name, method]
            energies = bright_and_dark(rows) if polyene else np.array([row["energies"] for row in rows])
            energies = (energies - energies[0, 0])[order]
            labels = {1: "bright", 2: "dark"} if polyene else {0: "S0", 1: "S1"}
            for k, label in labels.items():
                colour = points.COLOURS[k]
                panel.plot(
                    np.take(x, order), energies[:, k], style, color=colour, ms=4, label=f"{label}, {method}"
                )
        panel.set(title=name, xlabel=CURVES[name][0], ylabel="eV above S0 at the first point")
        panel.legend(fontsize="small")
    return figure


def figures(name: str, rows: list[dict], x: list[float]) -> dict[str, float | None]:
    ground = np.array([row["energies"][0] for row in rows])
    if name == "ethylene":
        return {"S0 at the end (eV)": ground[-1] - ground[0], "its last rise (eV)": ground[-1] - ground[-2]}
    if name == "cyclobutadiene":
        return {"barrier (kcal/mol)": (ground[-1] - ground[0]) / KCAL}
    energies = bright_and_dark(rows)
    gaps = energies[:, 2] - energies[:, 1]
    past = np.flatnonzero(gaps[1:] * gaps[:-1] < 0)
    crossings = [x[k] + (x[k + 1] - x[k]) * gaps[k] / (gaps[k] - gaps[k + 1]) for k in past]
    bright, dark = energies[0, 1:] - ground[0]
    return {"bright (eV)": bright, "dark (eV)": dark, "crossing (Å)": crossings[0] if crossings else None}


def trajectories(args, folder: Path, **options: object) -> None:
    level = steps.level_flags(args, method=FOUR, basis="6-31g", grid=[30, 110], **options)
    shared, samples, ensemble = steps.worker_flags(args), folder / "samples", folder / "ensemble"
    if not args.starts and not (samples / "starts.extxyz").exists():
        found = steps.minimum(molecules.polyene(4, 1.335, 1.455), folder, level)
        steps.command("sample", found, "-n", 2 * args.trajectories, "-o", samples, *level, *shared)
    run = ["--time", args.time, "--index", f"0-{args.trajectories - 1}", "-o", ensemble]
    steps.command("hop", args.starts or samples, *run, *level, *shared, may_fail=True)
    steps.command("report", ensemble, "--bond", 0, 1, "--bond", 1, 2)
    steps.collect(folder, {name: f"ensemble/report/{name}" for name in steps.REPORT})


def main() -> None:
    parser = points.parser(__doc__)
    steps.add_ensemble_flags(parser, trajectories=0, time=30)
    args = parser.parse_args()
    folder, level = points.output_folder(args, "four_electrons"), {"grid": [30, 110]}
    places = {name: np.asarray(x).tolist() for name, (_, x) in CURVES.items()}
    if args.quick:
        level, args.trajectories = {"xc": "hf", "basis": "6-31g"}, 0
        places = {"ethylene": places["ethylene"], "butadiene": places["butadiene"][::2]}
    store = points.Store(folder)
    curves = {(name, m): store(curve, name, x, m, level) for name, x in places.items() for m in (FOUR, TWO)}

    record = provenance(SSR(method=FOUR, **level))
    rows = [
        [name, method, x, *row["energies"], *row["strengths"], row["change"]]
        for (name, method), found in curves.items()
        for x, row in zip(places[name], found, strict=True)
    ]
    headings = ["molecule", "method", "coordinate", "S0 (eV)", "S1 (eV)", "S2 (eV)", "f1", "f2", "change"]
    write_csv(folder / "curves.csv", dict(zip(headings, zip(*rows, strict=True), strict=True)), record)
    summary = {f"{name}, {m}": figures(name, found, places[name]) for (name, m), found in curves.items()}
    write_json(folder / "curves.json", summary | {"provenance": record})
    write_figure(folder / "curves.png", plot(curves, places), record)
    if args.trajectories:
        trajectories(args, folder / "quintet", weights=[0.25] * 4)
        args.starts = args.starts or folder / "quintet" / "samples"
        trajectories(args, folder / "default")
    print(f"Wrote the results in {folder}")


if __name__ == "__main__":
    main()
