"""What the path workflows share: their level of theory, frontier Dyson orbitals, and a column of panels."""

from collections.abc import Callable, Sequence

import numpy as np
import points
from ase import Atoms, units
from matplotlib.axes import Axes

from ase_reks.paths.points.seams import Seam
from ase_reks.paths.results.plots import draw_curve, draw_marks, draw_seams
from ase_reks.paths.results.profile import DEGENERATE

KCAL = units.kcal / units.mol
ROWS = ("energy (kcal/mol)", "charge (e)", "binding (eV)", "Dyson strength")


def level(quick: bool, *, quick_basis: str = "6-31g*") -> dict:
    """SSR(3,2)/BH&HLYP/6-31G* with Cartesian d functions, as published."""
    return {"basis": quick_basis, "grid": (20, 50)} if quick else {"cart": True}


def show(name: str) -> Callable[[dict], None]:
    return lambda status: print(name, *(f"{key} {value:.8g}" for key, value in status.items()), flush=True)


def require(result):
    """A driver's result if it has converged. Nothing else may go into a table."""
    if not result.converged:
        raise SystemExit(result.message)
    return result


def frontier(image: Atoms) -> dict[str, float]:
    """S1's two Dyson orbitals that share the active electrons, whose strengths add up to about 1."""
    states = image.calc.get_states(image)
    if np.diff(states.energies).min() < DEGENERATE:
        return {}
    roots = states.ionization(1)
    outer = np.flatnonzero(np.cumsum(roots.strengths) < 1.5)
    found = {}
    for name, i in zip(("stronger", "weaker"), outer[np.argsort(-roots.strengths[outer])], strict=False):
        found |= {f"{name} binding energy (eV)": roots.energies[i], f"{name} strength": roots.strengths[i]}
    return found


def draw_column(
    panels: Sequence[Axes], x: np.ndarray, table: dict, zero: float, seams: Sequence[Seam] = (), marks=None
) -> None:
    """The `ROWS` of a profile's table against x. Images whose x is NaN are left out."""
    seams = [seam for seam in seams if np.isfinite(x[seam.after : seam.after + 2]).all()]
    energy, charge, binding, strength = panels
    for i, colour in enumerate(points.COLOURS[:3]):
        draw_curve(energy, x, (table[f"S{i} (eV)"] - zero) / KCAL, seams, color=colour, label=f"S{i}")
    draw_marks(energy, x, (table["S1 (eV)"] - zero) / KCAL, marks or {})
    draw_curve(charge, x, table["fragment charge (e)"], seams, color=points.COLOURS[1])
    for name, colour in zip(("stronger", "weaker"), points.COLOURS[:2:-1], strict=True):
        for panel, column in ((binding, f"{name} binding energy (eV)"), (strength, f"{name} strength")):
            draw_curve(panel, x, table.get(column, x * np.nan), seams, color=colour, label=name)
    for panel in panels:
        draw_seams(panel, x, seams)


def label_rows(panels: Sequence[Axes]) -> None:
    for panel, label in zip(panels, ROWS, strict=True):
        panel.set_ylabel(label)
    for panel in panels[::3]:
        panel.legend(frameon=False, fontsize="small")
