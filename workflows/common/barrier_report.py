"""The table of barriers, the statistics of their errors, and the figure."""

from pathlib import Path

import numpy as np
from ase import units
from matplotlib.figure import Figure

from ase_reks.output import write_csv, write_figure, write_json
from common.barrier_sets import Barrier

KCAL = units.kcal / units.mol
SCALES = {"B2K-PLYP": 0.14, "BLYP[35,35]": 0.75}
PUBLISHED = {  # in aug-cc-pVQZ
    "dbh24": {
        "B2K-PLYP": {"RMSD": 1.35, "MAD": 0.99},
        "B2K-PLYP c=0.14": {"RMSD": 1.01, "MAD": 0.78},
        "BLYP[35,35]": {"RMSD": 1.95, "MAD": 1.56},
    },
    "bh76": {"B2K-PLYP": {"MAD": 0.96}, "B2K-PLYP c=0.14": {"MAD": 0.78}},
}


def heights(barriers: list[Barrier], results: dict[str, dict[str, dict]]) -> dict[str, np.ndarray]:
    """In kcal/mol, by method; NaN where a species is not finished. Only transition states are corrected."""

    def term(xc: str, name: str, key: str) -> float:
        return results[xc].get(name, {}).get(key, np.nan) / KCAL

    columns = {}
    for xc in results:
        casci = np.array([term(xc, b.transition_state, "casci") for b in barriers])
        plain, every = (
            np.array(
                [
                    term(xc, b.transition_state, key) - sum(term(xc, r, key) for r in b.reactants)
                    for b in barriers
                ]
            )
            for key in ("plain", "all electrons")
        )
        columns |= {xc: plain, f"{xc} c={SCALES[xc]}": plain + SCALES[xc] * casci}
        if xc == "B2K-PLYP":
            columns |= {
                f"{xc} all electrons": every,
                f"{xc} c={SCALES[xc]} all electrons": every + SCALES[xc] * casci,
            }
    return {method: values for method, values in columns.items() if np.isfinite(values).any()}


def statistics(errors: np.ndarray) -> dict:
    done = errors[np.isfinite(errors)]
    values = {
        "RMSD": np.sqrt(np.mean(done**2)),
        "MAD": abs(done).mean(),
        "mean": done.mean(),
        "largest": abs(done).max(),
    }
    return {"barriers": len(done), "of": len(errors)} | {k: round(float(v), 3) for k, v in values.items()}


def plot(labels: list[str], errors: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(8, 1.6 + 0.17 * len(labels)), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(labels))
    for (xc, scale), colour in zip(SCALES.items(), ("#0072B2", "#D55E00"), strict=True):
        if xc in errors:
            plain, corrected = errors[xc], errors[f"{xc} c={scale}"]
            axes.hlines(rows, plain, corrected, color=colour, lw=0.6)
            axes.plot(plain, rows, "o", ms=4, color=colour, mfc="white", label=xc)
            axes.plot(corrected, rows, "o", ms=4, color=colour, label=f"{xc}, c = {scale}")
    axes.axvline(0, color="#555555", lw=0.8, zorder=0)
    axes.set_yticks(rows, labels, fontsize=7)
    axes.set(xlabel="barrier − reference (kcal/mol)", ylim=(len(labels), -1))
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    return figure


def write(folder: Path, title: str, barriers: list[Barrier], results: dict, record: dict) -> None:
    columns, reference = heights(barriers, results), np.array([b.reference for b in barriers])
    if not columns:
        print(f"No barrier of {title} is finished yet")
        return
    errors = {method: values - reference for method, values in columns.items()}
    summary = {method: statistics(values) for method, values in errors.items()}
    for method, row in summary.items():
        row["published"] = PUBLISHED.get(title, {}).get(method)
        print(f"{method}: {row}")
    table = {
        "reactants": [" + ".join(b.reactants) for b in barriers],
        "transition state": [b.transition_state for b in barriers],
        "reference (kcal/mol)": reference,
        **{method: values.round(3) for method, values in columns.items()},
        "warnings": [
            "; ".join(
                sorted(
                    {w for r in results.values() for w in r.get(b.transition_state, {}).get("warnings", [])}
                )
            )
            for b in barriers
        ],
    }
    seconds = {xc: round(sum(r["seconds"] for r in finished.values())) for xc, finished in results.items()}
    write_csv(folder / f"{title}.csv", table, record)
    write_json(
        folder / f"{title}.json", {"errors (kcal/mol)": summary, "CPU seconds": seconds, "provenance": record}
    )
    labels = [
        f"{left} → {right}" for left, right in zip(table["reactants"], table["transition state"], strict=True)
    ]
    write_figure(folder / f"{title}.png", plot(labels, errors), record)
    print(f"Wrote {title}.csv, {title}.json and {title}.png in {folder}")
