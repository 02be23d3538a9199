"""Export an ensemble as NetCDF, in the layout that shnitsel-tools reads."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ase_reks.dynamics.runs.records import Ensemble
from ase_reks.files.output import PathLike, atomic_path, to_json
from ase_reks.structure.charge import stated_charge


def write_netcdf(ensemble: Ensemble, path: PathLike) -> None:
    """All frames, stacked along `frame`. States count from 1, as shnitsel-tools has it."""
    trajectories, times = ensemble.started, ensemble.times_fs
    frames = [frame for trajectory in trajectories for frame in trajectory.frames]
    energies = np.concatenate([t.energies for t in trajectories])
    states = np.arange(1, energies.shape[1] + 1)
    pairs = np.array(list(combinations(states, 2))).reshape(-1, 2)
    charge = float(stated_charge(frames[0], ensemble.manifest["calculator"].get("charge")))
    coordinates = {
        "atrajectory": ("frame", [t.index for t in trajectories for _ in t.frames]),
        "time": ("frame", np.concatenate([times[: len(t.frames)] for t in trajectories]), "fs", "time"),
        "astate": ("frame", np.concatenate([t.states for t in trajectories]) + 1),
        "trajectory": ("trajectory", [t.index for t in trajectories]),
        "completed": ("trajectory", [int(t.status in ("finished", "relaxed")) for t in trajectories]),
        "state": ("state", states),
        "state_names": ("state", [f"S{state - 1}" for state in states]),
        "state_types": ("state", np.ones_like(states)),
        "state_charges": ("state", np.full(len(states), charge), "e", "charge"),
        "from": ("statecomb", pairs[:, 0]),
        "to": ("statecomb", pairs[:, 1]),
        "atom": ("atom", np.arange(len(frames[0]))),
        "atNames": ("atom", frames[0].get_chemical_symbols()),
        "atNums": ("atom", frames[0].numbers),
        "direction": ("direction", ["x", "y", "z"]),
    }
    data = {
        "atXYZ": ("frame atom direction", [frame.positions for frame in frames], "Angstrom", "length"),
        "energy": ("frame state", energies, "eV", "energy"),
        "e_kin": ("frame", [frame.get_kinetic_energy() for frame in frames], "eV", "energy"),
        "forces": ("frame atom direction", [frame.get_forces() for frame in frames], "eV/Angstrom", "force"),
        "amplitude_populations": ("frame state", np.concatenate([t.populations for t in trajectories])),
    }
    attributes = {
        "__shnitsel_format_version": "v1.1",
        "_MultiIndex_levels_from_attrs": 1,
        "__attrs_json_encoded": 1,  # so text attributes are JSON
        "_MultiIndex_levels_for_frame": ["atrajectory", "time"],
        "charge": charge,
        "has_forces": "active_only",
        "input_type": "dynamic",
        "num_singlets": len(states),
        "delta_t": times[1] if len(times) > 1 else 0.0,
        "t_max": times[-1],
        "ase_reks": ensemble.provenance,
    }
    if len(pairs):
        attributes["_MultiIndex_levels_for_statecomb"] = ["from", "to"]
    with atomic_path(path) as temporary, netcdf_file(temporary, "w", version=2) as file:
        file.coordinates = " ".join(coordinates)
        for name, value in attributes.items():
            setattr(file, name, value if name.startswith("__") else to_json(value))
        for name, description in (coordinates | data).items():
            _add(file, name, *description)


def _add(file: Any, name: str, axes: Any, values: Any, unit: Any = None, quantity: Any = None) -> None:
    dimensions, values = axes.split(), np.asarray(values)
    if not values.size:
        return
    text = values.dtype.kind == "U"
    if text:  # NetCDF 3 knows only arrays of characters.
        # Each has its own axis: xarray saves text at its true length, and would else give one axis two.
        dimensions, values = [*dimensions, f"{name}_letters"], values.astype("S")[:, None].view("S1")
    elif values.dtype.kind == "i":
        values = values.astype(np.int32)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, values.dtype, dimensions)
    variable[:] = values
    if text:
        variable._Encoding = "utf-8"
    if unit:
        variable.units, variable.unitdim = to_json(unit), to_json(quantity)
