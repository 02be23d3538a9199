"""A figure of orbitals on their molecule, with a panel for each."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from pyscf import gto

from ase_reks.engine.common import Array
from ase_reks.properties.pictures.render import Screen, picture, skeleton
from ase_reks.properties.pictures.volume import sample

_PIXELS = 600_000  # of a panel; more than are shown, which smooths the edges
_AREA = 14.0  # of a panel, in square inches
_LABELLED = 20  # atoms other than hydrogen, up to which they are numbered unasked


def _number_atoms(panel: Axes, mol: gto.Mole, places: Array) -> None:
    """Hydrogen atoms only in the smallest molecules."""
    for i, symbol in enumerate(mol.elements):
        if symbol != "H" or mol.natm <= 6:
            outline = [withStroke(linewidth=2, foreground="white")]
            panel.annotate(
                f"{symbol}{i}",
                tuple(places[i, :2]),
                ha="center",
                va="center",
                fontsize=8,
                path_effects=outline,
            )


def orbital_figure(
    mol: gto.Mole,
    orbitals: Array,
    captions: Sequence[str],
    title: str,
    isovalue: float | None = None,
    labels: bool | None = None,
) -> Figure:
    """`orbitals` (n, k) are normalised. All panels have one view and one scale."""
    volume = sample(mol, orbitals, isovalue)
    screen = Screen.around(volume, _PIXELS)
    molecule, aspect = skeleton(mol, volume, screen), len(screen.x) / len(screen.y)
    columns = 1 if aspect > 2.6 else min(len(captions), 3 if len(captions) > 4 else 2)
    rows, area = -(-len(captions) // columns), _AREA * np.clip(mol.natm / 25, 1, 1.8)
    width, height = max(np.sqrt(area * aspect), 3.6), np.sqrt(area / aspect)
    figure = Figure(figsize=(max(columns * width, 6), rows * (height + 0.65) + 0.4), layout="constrained")
    figure.suptitle(title, fontsize=13, fontweight="bold")
    if labels is None:
        labels = sum(symbol != "H" for symbol in mol.elements) <= _LABELLED
    for k, caption in enumerate(captions):
        panel = figure.add_subplot(rows, columns, k + 1)
        extent = screen.x[0], screen.x[-1], screen.y[0], screen.y[-1]
        panel.imshow(picture(volume, k, screen, molecule), origin="lower", extent=extent)
        panel.set_title(caption, fontsize=12)
        panel.set(xticks=[], yticks=[], frame_on=False)
        panel.set_xlabel(f"isovalue ±{volume.isovalues[k]:g} a.u.", fontsize=8, color="0.4", labelpad=0)
        if labels:
            _number_atoms(panel, mol, volume.atoms)
    return figure
