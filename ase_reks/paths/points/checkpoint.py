"""Restart files: one .npz archive, with a JSON header that refers to its arrays."""

import json
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from ase import Atoms
from ase.calculators.calculator import InputError

from ase_reks.files.output import PathLike, atomic_path, provenance, to_json
from ase_reks.paths.points.point import Point
from ase_reks.paths.points.seams import Seam
from ase_reks.protocol.settings import completed, physics
from ase_reks.states import Array
from ase_reks.structure.charge import stated_charge

FORMAT, VERSION = "ase-reks paths restart", 1
RECORDS = {record.__name__: record for record in (Point, Seam)}


class Checkpoint:
    """The restart file of one job, or nothing if `path` is None. It refuses a file of any other job."""

    def __init__(self, path: PathLike | None, kind: str, calc: Any, atoms: Atoms, **settings: Any) -> None:
        self.path = None if path is None else Path(path)
        if self.path is None:
            return
        self.record = provenance(calc)
        charge = stated_charge(atoms, calc.parameters.get("charge"))
        constraints = [c.todict() if hasattr(c, "todict") else type(c).__name__ for c in atoms.constraints]
        job = {"kind": kind, "atoms": atoms.numbers, "total charge": charge, "constraints": constraints}
        self.job = json.loads(to_json({**physics(calc, without=["charge"]), **job, **settings}))

    def save(self, **state: Any) -> None:
        if self.path is None:
            return
        arrays: dict[str, Any] = {}
        header = {"format": FORMAT, "version": VERSION, "job": self.job, "provenance": self.record}
        header["state"] = _pack(state, arrays)
        with atomic_path(self.path) as temporary, temporary.open("wb") as file:
            np.savez(file, header=to_json(header), **arrays)

    def load(self) -> dict[str, Any]:
        """What was saved last; empty if there is no file yet."""
        if self.path is None or not self.path.exists():
            return {}
        try:
            with self.path.open("rb") as file, np.load(file) as archive:
                header, arrays = json.loads(str(archive["header"])), dict(archive)
            found = header["format"], header["version"]
        except (ValueError, KeyError, TypeError, EOFError, BadZipFile):
            raise InputError(f"{self.path} is not a restart file, or is damaged; name another") from None
        if found != (FORMAT, VERSION):
            raise InputError(
                f"{self.path} is {found[0]!r} version {found[1]}, not {FORMAT!r} version {VERSION}"
            )
        saved, self.job = completed(header["job"]), completed(self.job)
        if changed := [key for key in saved | self.job if saved.get(key) != self.job.get(key)]:
            raise self._refusal(", ".join(changed))
        return _unpack(header["state"], arrays)

    def require_among(self, positions: Array, known: list[Array]) -> None:
        """Refuse a geometry that the saved job has never been at."""
        if not any(np.allclose(positions, other, rtol=0, atol=1e-5) for other in known):
            raise self._refusal("geometry")

    def _refusal(self, what: str) -> InputError:
        return InputError(f"{self.path} is from a job that differs in: {what}. Restore that, or start anew")


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = value
        return {"array": name}
    if type(value).__name__ in RECORDS:
        return {type(value).__name__: _pack(vars(value), arrays)}
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays) for key, item in value.items()}}
    return [_pack(item, arrays) for item in value] if isinstance(value, list | tuple) else value


def _unpack(value: Any, arrays: dict[str, Any]) -> Any:
    if not isinstance(value, dict):
        return [_unpack(item, arrays) for item in value] if isinstance(value, list) else value
    ((kind, content),) = value.items()
    if kind == "dict":
        return {key: _unpack(item, arrays) for key, item in content.items()}
    return arrays[content] if kind == "array" else RECORDS[kind](**_unpack(content, arrays))
