"""The result of a scan or a band: a row of geometries with every state's energy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from matplotlib.figure import Figure

from ase_reks.files.output import PathLike, write_figure
from ase_reks.paths.coordinates.freedom import placed
from ase_reks.paths.points.seams import Seam
from ase_reks.paths.results.plots import draw_curve, draw_marks, draw_seams
from ase_reks.protocol.settings import WIGNER_MINIMUM
from ase_reks.states import Array

DEGENERATE = 5e-3  # eV

Observer = Callable[[Atoms], Mapping[str, float]]


class ConvergenceWarning(UserWarning):
    """A search, a band or a relaxed scan stopped before it had converged."""


def image_of(
    atoms: Atoms, positions: Array, energies: Array, properties: dict[str, Array], state: int
) -> Atoms:
    """A geometry with the finished results of one state, and all the states' energies in its `info`."""
    image = placed(atoms, positions)
    image.info = {"state": state, "state_energies": energies}  # whatever else was there is stale
    for stale in ("momenta", WIGNER_MINIMUM):
        image.arrays.pop(stale, None)
    if "charge" in atoms.info:
        image.info["charge"] = atoms.info["charge"]
    image.calc = SinglePointCalculator(image, energy=energies[state], **properties)
    return image


def listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers))


def observed(observe: Observer | None, image: Atoms) -> dict[str, float]:
    return {name: float(value) for name, value in observe(image).items()} if observe else {}


def columns_of(rows: Sequence[Mapping[str, float]]) -> dict[str, Array]:
    """What an observer returned for each image, by name. NaN stands where it left a name out."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, np.nan) for row in rows], dtype=float) for name in names}


@dataclass(frozen=True, kw_only=True)
class Profile:
    """`images` carry the true results of `state`, and lie at `values` of the coordinate called `label`."""

    images: list[Atoms]
    state: int
    values: Array
    label: str
    seams: list[Seam]
    converged: bool
    message: str
    provenance: dict[str, Any]
    smoothed: list[int] = field(default_factory=list)  # images relaxed on the smoothed cusp
    unconverged: list[int] = field(default_factory=list)
    observed: dict[str, Array] = field(default_factory=dict)

    @property
    def energies(self) -> Array:
        """(n_images, n_states) in eV."""
        return np.array([image.info["state_energies"] for image in self.images])

    @property
    def degenerate(self) -> list[int]:
        """Images at an intersection, where `state` is an arbitrary mixture and so are its properties."""
        gaps = np.abs(self.energies - self.energies[:, [self.state]])
        return np.flatnonzero(np.count_nonzero(gaps < DEGENERATE, axis=1) > 1).tolist()

    def fragment_charge(self, indices: Sequence[int]) -> Array:
        """The charge on these atoms in each image, from the relaxed density of `state`; NaN if degenerate."""
        charges = np.array([image.get_charges()[list(indices)].sum() for image in self.images])
        charges[self.degenerate] = np.nan
        return charges

    def marks(self) -> dict[str, list[int]]:
        """The images that are special, by what is special about them."""
        return {"smoothed": self.smoothed, "degenerate": self.degenerate, "unconverged": self.unconverged}

    def table(self, *, fragment: Sequence[int] | None = None) -> dict[str, Any]:
        """Columns by heading. `segment` counts the seams before an image."""
        numbers = np.arange(len(self.images))
        columns: dict[str, Any] = {"image": numbers, self.label: self.values}
        columns |= {f"S{i} (eV)": energies for i, energies in enumerate(self.energies.T)}
        if fragment is not None:
            columns["fragment charge (e)"] = self.fragment_charge(fragment)
        columns |= self.observed
        columns["segment"] = np.searchsorted([seam.after for seam in self.seams], numbers)
        columns["note"] = [" ".join(name for name, at in self.marks().items() if i in at) for i in numbers]
        return columns

    def plot(self, path: PathLike | None = None, *, fragment: Sequence[int] | None = None) -> Figure:
        """Every state's energy, with the charge on the `fragment` atoms below. No line crosses a seam."""
        figure = Figure(figsize=(7, 4.2 if fragment is None else 5.8), layout="constrained")
        ratios = [1] if fragment is None else [2, 1]
        panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
        energies = self.energies - self.energies[0, 0]
        for i, curve in enumerate(energies.T):
            width = 2.0 if i == self.state else 1.0
            draw_curve(panels[0], self.values, curve, self.seams, color=f"C{i}", label=f"S{i}", lw=width)
        draw_marks(panels[0], self.values, energies[:, self.state], self.marks())
        if fragment is not None:
            draw_curve(
                panels[1], self.values, self.fragment_charge(fragment), self.seams, color=f"C{self.state}"
            )
            panels[1].set_ylabel(f"S{self.state} fragment charge (e)")
        for panel in panels:
            draw_seams(panel, self.values, self.seams)
        panels[0].set(
            ylabel="energy above the first S0 (eV)", title="" if self.converged else "NOT CONVERGED"
        )
        panels[0].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        panels[-1].set_xlabel(self.label, parse_math=False)
        if path is not None:
            write_figure(path, figure, self.provenance)
        return figure
