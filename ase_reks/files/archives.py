"""Named arrays in a versioned .npz file: the form of orbitals, restart files, checkpoints and caches."""

import json
from dataclasses import dataclass
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from ase_reks.errors import BadInput
from ase_reks.files.output import PathLike, atomic_path, to_json
from ase_reks.states import Snapshot

Header = dict[str, Any]


@dataclass(frozen=True)
class Archive:
    """One kind of .npz file. It reads every version up to its own, and raises `BadInput` for all else.

    name     is stored with the version in the JSON entry `header`. Without one, the entry `format` has the
             version, and there is no header
    holds    and `cure` are words for the errors: "orbitals", "give a file from save_orbitals"
    """

    name: str | None
    version: int
    holds: str
    cure: str

    def save(self, path: PathLike, arrays: Snapshot, **header: Any) -> None:
        """Write atomically, under exactly this name."""
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **self.wrap(arrays, **header))

    def load(self, path: PathLike) -> tuple[Header, Snapshot]:
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                entries = dict(archive)
        except OSError as error:
            raise BadInput(f"cannot read {self.holds} from {path} ({error.strerror}): {self.cure}") from None
        except (BadZipFile, EOFError, NotImplementedError, ValueError, ZlibError) as error:
            cause = f"which is damaged or of another kind ({error})"
            raise BadInput(f"cannot read {self.holds} from {path}, {cause}: {self.cure}") from None
        return self.unwrap(entries, str(path))

    def wrap(self, arrays: Snapshot, **header: Any) -> Snapshot:
        """The entries of a file, for those who keep them in memory."""
        if self.name is None:
            return {"format": np.array(self.version), **arrays}
        label = {"format": self.name, "version": self.version}
        return {"header": np.array(to_json(label | header)), **arrays}

    def unwrap(self, entries: Snapshot, source: str) -> tuple[Header, Snapshot]:
        arrays = dict(entries)
        try:
            if self.name is None:
                header = {"version": arrays.pop("format").item()}
            else:
                header = json.loads(str(arrays.pop("header")))
            newer, foreign = header["version"] > self.version, header.get("format", self.name) != self.name
        except (AttributeError, KeyError, TypeError, ValueError):
            raise self.damaged(source, "it has no version") from None
        if foreign:
            raise self.damaged(source, f"its format is {header['format']!r}")
        if newer:
            raise BadInput(
                f"{source} is not in format {self.version} but in {header['version']}, from a newer "
                "ase-reks: upgrade to read it"
            )
        return header, arrays

    def damaged(self, source: str, cause: object) -> BadInput:
        """The error for entries that are missing or make no sense."""
        return BadInput(f"{source} does not hold {self.holds}, or is damaged ({cause}): {self.cure}")


def pack(owner: str, arrays: Snapshot) -> Snapshot:
    """Name the arrays after their owner, so that several owners can share a file."""
    return {f"{owner}.{name}": array for name, array in arrays.items()}


def unpack(owner: str, arrays: Snapshot) -> Snapshot:
    prefix = f"{owner}."
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
