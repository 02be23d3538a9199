"""Read molecules from files as people save them. A thin layer over ASE's readers."""

import codecs
import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import ase.io
from ase import Atoms, units
from ase.calculators.calculator import InputError
from ase.io.formats import filetype, ioformats

from ase_reks.files import xyz
from ase_reks.files.plausibility import could_be_bohr_diatomic, looks_like_bohr, mistaken_label

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XYZ_SUFFIXES = (".xyz", ".extxyz", ".txt")


def read_geometry(
    path: str | os.PathLike[str], *, frame: int | None = None, unit: str | None = None
) -> Atoms:
    """The one geometry in a file, or its `frame` (0 is the first, -1 the last). See `read_frames`."""
    frames = read_frames(path, unit=unit)
    if frame is None and len(frames) > 1:
        raise InputError(
            f"{path}: it has {len(frames)} frames where one is expected; choose one, as in {path}@-1 "
            "for the last (frame=-1 in Python)"
        )
    if not -len(frames) <= (frame or 0) < len(frames):
        raise InputError(f"{path}: it has no frame {frame}; its frames are 0 to {len(frames) - 1}")
    return frames[frame or 0]


def read_frames(path: str | os.PathLike[str], *, unit: str | None = None) -> list[Atoms]:
    """All geometries in any file that ASE reads. What is ambiguous raises `InputError`.

    `unit` ("angstrom" or "bohr") is that of an XYZ file. None means Å, unless the file looks like bohr.
    """
    if unit not in (None, "angstrom", "bohr"):
        raise InputError(f"the unit must be 'angstrom' or 'bohr', not {unit!r}")
    path = Path(path)
    with _blaming(path):
        if not path.exists():
            raise InputError("there is no such file")
        if path.suffix.lower() in _XYZ_SUFFIXES:
            frames = [_from_xyz(frame, unit) for frame in xyz.split_frames(_decode(path.read_bytes()))]
        elif unit == "bohr":
            raise InputError("only XYZ files can be read as bohr; other formats fix their own unit")
        else:
            frames = _read_with_ase(path)
        if not frames:
            raise InputError("it holds no geometry")
        for atoms in frames:
            xyz.check_size(len(atoms))
    return frames


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # ASE's readers raise whatever their parsing runs into
        raise InputError(f"{path}: cannot read it as a geometry ({type(error).__name__}: {error})") from error


def _decode(data: bytes) -> str:
    """Only comments can hold other than ASCII, so a wrong guess at a code page changes no result."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8-sig").replace("\ufeff", "")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _read_with_ase(path: Path) -> list[Atoms]:
    file_format = ioformats.get(filetype(str(path)))
    compressed = path.suffix in (".gz", ".bz2", ".xz")
    if file_format is None or file_format.isbinary or not file_format.acceptsfd or compressed:
        return list(ase.io.iread(str(path), ":", do_not_split_by_at_sign=True))
    text = re.sub(r"\r\n?", "\n", _decode(path.read_bytes()))
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, path.name)
        clean.write_text(text, encoding="utf-8")
        frames = list(ase.io.iread(str(clean), ":", do_not_split_by_at_sign=True))
    if file_format.name == "gaussian-in":
        _read_gaussian_header(frames[0], text)
    elif file_format.name in ("mol", "sdf"):  # each such line has a count, then pairs of atom and charge
        lines = re.findall(r"^M  CHG(.*)", text.split("M  END")[0], re.MULTILINE)
        if charge := sum(int(charge) for line in lines for charge in line.split()[2::2]):
            frames[0].info["charge"] = charge
    return frames


def _read_gaussian_header(atoms: Atoms, text: str) -> None:
    """ASE's reader drops the unit, the charge and the multiplicity."""
    route = re.search(r"^\s*#.*?(\n\s*\n|\Z)", text, re.MULTILINE | re.DOTALL)
    if route and re.search(r"\bunits?\s*[=(][\w\s,(]*?\b(au|bohrs?)\b", route[0], re.IGNORECASE):
        atoms.positions *= units.Bohr
    if line := re.search(r"\n\s*\n *([-+]?\d+)[ ,\t]+(\d+)[-+\d ,\t]*\n", text):
        if int(line[1]):
            atoms.info["charge"] = int(line[1])
        _warn_of_multiplicity(int(line[2]))


def _warn_of_multiplicity(multiplicity: int) -> None:
    if multiplicity > 1:
        warnings.warn(
            f"the file's multiplicity of {multiplicity} is not used: SSR gives singlets, NDC takes spin=",
            stacklevel=2,
        )


def _from_xyz(frame: xyz.Frame, unit: str | None) -> Atoms:
    atoms = next(ase.io.iread(io.StringIO(xyz.clean_text(frame)), 0, format="extxyz"))
    for index, mass in xyz.isotope_masses(frame).items():
        atoms[index].mass = mass
    if unit == "bohr":
        atoms.positions *= units.Bohr
    elif unit is None and "ase_reks" not in atoms.info:
        _refuse_bohr(frame, atoms)
    if (odd := mistaken_label(atoms, [row[0] for row in frame.rows])) is not None:
        label, symbol = frame.rows[odd][0], atoms.symbols[odd]
        raise InputError(
            f"line {frame.first_line + odd}: {label!r} could be {symbol}, but is bonded like {label[0]}; "
            f"write {symbol} or {label[0]}"
        )
    if stated := re.search(r"\bmult(?:iplicity)?\s*[=:]?\s*(\d+)\b", frame.comment, re.IGNORECASE):
        _warn_of_multiplicity(int(stated[1]))
    return atoms


def _refuse_bohr(frame: xyz.Frame, atoms: Atoms) -> None:
    """Atomic units are mostly those of an energy, so they count only where the distances tell nothing."""
    words = r"bohrs?\b" + r"|a\.u\.|atomic units" * could_be_bohr_diatomic(atoms)
    said = "Properties=" not in frame.comment and re.search(rf"\b({words})", frame.comment, re.IGNORECASE)
    if said or looks_like_bohr(atoms):
        cause = f"the comment speaks of {said[1].lower()}" if said else "the distances look like bohr, not Å"
        raise InputError(
            f"line {frame.first_line - bool(said)}: {cause}; "
            "state the unit with --unit bohr or --unit angstrom (unit= in Python)"
        )
