"""The files of a running optimisation: its latest geometry, its steps and its orbitals."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import InputError
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.formats import UnknownFileTypeError, filetype, get_ioformat

from ase_reks.geometry import read_frames
from ase_reks.output import to_json, write_atoms
from ase_reks.states import States, solution_change

_NOT_PHYSICS = ("threads", "max_memory")


class StepLog:
    """Keeps the files current after every step, and notes the steps at which the solution changed."""

    def __init__(self, atoms: Atoms, output: Path, provenance: dict[str, Any]) -> None:
        try:
            writable = get_ioformat(filetype(str(output), read=False)).can_write
        except UnknownFileTypeError:
            writable = False
        if not writable or output.is_dir():
            raise InputError(
                f"{output} is not a geometry file that ASE writes; end its name in .xyz or .traj"
            )
        self.atoms, self.provenance = atoms, provenance
        self.files = [output, output.with_suffix(".steps.traj"), output.with_suffix(".orbitals.npz")]
        self.frames: list[Atoms] = []
        self._previous: States | None = None

    @property
    def started(self) -> bool:
        return self.files[1].exists()

    @property
    def seams(self) -> list[dict[str, Any]]:
        return [{"step": n, "change": f.info["seam"]} for n, f in enumerate(self.frames) if "seam" in f.info]

    def resume(self) -> None:
        """Move the atoms to the last stored step, and the calculator to its solution."""
        _, steps, orbitals = self.files
        self.frames = read_frames(steps)
        last = self.frames[-1]
        if list(last.numbers) != list(self.atoms.numbers):
            raise InputError(f"cannot resume {steps}: it is of another molecule")
        stored = last.info.get("ase_reks", {}).get("calculator", {})
        for name, value in self.provenance["calculator"].items():
            if name not in _NOT_PHYSICS and to_json(stored.get(name)) != to_json(value):
                raise InputError(f"cannot resume {steps}: it has {name}={stored.get(name)}, not {value}")
        self.atoms.positions = last.positions
        self.atoms.calc.load_orbitals(orbitals)

    def record(self) -> None:
        atoms, (output, steps, orbitals) = self.atoms, self.files
        states = atoms.calc.get_states(atoms)
        change = None if self._previous is None else solution_change(states, self._previous)
        self._previous = states
        atoms.info["state_energies"] = states.energies
        if not self.frames or not np.array_equal(self.frames[-1].positions, atoms.positions):
            frame = atoms.copy()
            frame.info.pop("seam", None)
            forces = atoms.get_forces(apply_constraint=False)
            frame.calc = SinglePointCalculator(frame, energy=atoms.get_potential_energy(), forces=forces)
            if change:
                frame.info["seam"] = change
                warnings.warn(f"step {len(self.frames)} crossed a seam: {change}", stacklevel=2)
            self.frames.append(frame)
        atoms.calc.save_orbitals(orbitals, overwrite=True)
        write_atoms(steps, self.frames, self.provenance)
        write_atoms(output, atoms, self.provenance)
