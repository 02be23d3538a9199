"""Named arrays in a versioned .npz file: the form of checkpoints, snapshots and cached results."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ase_reks.files.output import atomic_path
from ase_reks.states import Snapshot

FORMAT = 1


def save_arrays(path: Path, arrays: Snapshot) -> None:
    with atomic_path(path) as temporary:
        np.savez(temporary, allow_pickle=False, format=FORMAT, **arrays)


def load_arrays(path: Path) -> Snapshot:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
    except (BadZipFile, EOFError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}). Remove it to have it computed again.") from error
    if arrays.pop("format", None) != FORMAT:
        raise ValueError(f"{path} is not in format {FORMAT}. Use the version of ase-reks that wrote it.")
    return arrays


def pack(owner: str, arrays: Snapshot) -> Snapshot:
    """Name the arrays after their owner, so that several owners can share a file."""
    return {f"{owner}.{name}": array for name, array in arrays.items()}


def unpack(owner: str, arrays: Snapshot) -> Snapshot:
    prefix = f"{owner}."
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
