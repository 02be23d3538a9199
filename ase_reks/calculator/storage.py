"""Solutions as plain arrays: the form of snapshots and of orbital files. docs/formats.md describes it."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from ase.calculators.calculator import InputError
from ase.data import atomic_numbers

from ase_reks._version import __version__
from ase_reks.engine.level.model import Model
from ase_reks.engine.level.molecule import build_molecule
from ase_reks.engine.solver.solution import Solution
from ase_reks.files.output import PathLike, atomic_path
from ase_reks.states import Snapshot

FORMAT, VERSION = "ase-reks orbitals", 1
_FIELDS = ("occupied", "microstate_energies", "w_ab", "hold", "signs")


def pack(history: Sequence[Solution]) -> Snapshot:
    if not history:
        return {}
    mol = history[-1].mol
    header = {
        "format": FORMAT,
        "version": VERSION,
        "ase_reks": __version__,
        "model": asdict(history[-1].model),
    }
    return {
        "header": np.array(json.dumps(header)),
        "numbers": np.array([atomic_numbers[symbol] for symbol in mol.elements]),
        "charge": np.array(mol.charge),
        "coords": np.array([solution.mol.atom_coords() for solution in history]),
        **{name: np.array([getattr(solution, name) for solution in history]) for name in _FIELDS},
    }


def unpack(arrays: Snapshot, source: str) -> tuple[Solution, ...]:
    try:
        header = json.loads(str(arrays["header"]))
        if header["version"] > VERSION:
            raise InputError(
                f"{source} was written by the newer ase-reks {header['ase_reks']}: upgrade to read it"
            )
        model, numbers, charge = Model(**header["model"]), arrays["numbers"], int(arrays["charge"])
        frames = zip(arrays["coords"], *(arrays[name] for name in _FIELDS), strict=True)
        return tuple(
            Solution(
                model, build_molecule(numbers, coords, charge, model.basis, model.ecp, model.cart), *fields
            )
            for coords, *fields in frames
        )
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{source} does not hold orbitals of ase-reks, or is damaged ({error})") from None


def save(path: PathLike, solution: Solution) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **pack([solution]))


def load(path: PathLike) -> tuple[Solution, ...]:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = dict(archive)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"cannot read orbitals from {path} ({error}): give a file from save_orbitals"
        ) from None
    return unpack(arrays, str(path))
