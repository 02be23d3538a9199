"""XYZ text as people save it, checked line by line and rewritten as the clean text that ASE reads."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from ase.calculators.calculator import InputError
from ase.data import atomic_numbers, chemical_symbols

from ase_reks.protocol.settings import MAX_ATOMS

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_COUNT = re.compile(r"\s*\d+(\s+atoms?)?\s*", re.IGNORECASE)
_LABEL = re.compile(r"([a-z]{1,2})([\d_(].*)?", re.IGNORECASE)
_CHARGE = re.compile(r"(?<!\w)(?:charge|chrg)\s*[=:]\s*([^\s,;)]+)", re.IGNORECASE)
# A charge and a multiplicity alone, or "charge" and a whole number. Either may mean something else.
_LIKE_A_CHARGE = re.compile(
    r"^\s*[-+]?[1-9]\s+[1-9]\s*$|\bcharge\s+[-+]?[1-9](?!\.\d*[1-9]|\d)", re.IGNORECASE
)
_HYDROGEN_ISOTOPES = {"D": 2.01410177812, "T": 3.0160492779}


@dataclass(frozen=True)
class Frame:
    """One geometry: its comment, the number of its first atom's line, and each atom's line as words."""

    comment: str
    first_line: int
    rows: list[list[str]]


def split_frames(text: str) -> list[Frame]:
    lines = re.split(r"\r\n|\r|\n", text.replace("\u2212", "-").rstrip("\x1a").rstrip())
    if not lines[-1]:
        raise InputError("the file is empty")
    return list(_frames(lines))


def _frames(lines: list[str]) -> Iterator[Frame]:
    at, last_count = 0, None
    while at < len(lines):
        words = lines[at].split()
        if not words:
            at += 1
        elif _COUNT.fullmatch(lines[at]):
            count, last_count = int(words[0]), at
            check_size(count)
            frame = _counted_frame(lines, at, count)
            yield frame
            at = frame.first_line - 1 + count
        elif last_count is None:
            yield _bare_frame(lines, at)
            return
        else:
            what = "another atom" if _is_atom(lines[at]) else f"{lines[at].strip()[:40]!r}"
            raise InputError(
                f"line {at + 1}: {what} follows the {count} atoms that the count on line {last_count + 1} "
                "announces; correct the count, or remove the line"
            )


def _counted_frame(lines: list[str], at: int, count: int) -> Frame:
    block = lines[at + 2 : at + 2 + count]
    found = next((n for n, line in enumerate(block) if len(line.split()) < 2 and "," not in line), len(block))
    if found == count:
        if _is_atom(lines[at + 1]) and lines[at + 1].split()[0].capitalize() in atomic_numbers:
            raise InputError(
                f"line {at + 2}: the comment looks like an atom beyond the count of {count}; "
                "correct the count and add a comment line, or reword the comment"
            )
        return Frame(lines[at + 1], at + 3, [line.split() for line in block])
    if found == count - 1 and at + 1 < len(lines) and _is_atom(lines[at + 1]):  # no comment line
        return Frame("", at + 2, [line.split() for line in lines[at + 1 : at + 1 + count]])
    raise InputError(f"line {at + 1}: the count is {count}, but {found} atom lines follow; correct the count")


def _bare_frame(lines: list[str], at: int) -> Frame:
    """No count line. The first line is a title only if it cannot be a mistyped atom."""
    words = re.split(r"[\s,;]+", lines[at].strip())
    has_title = sum(bool(_NUMBER.fullmatch(word)) for word in words[1:]) < 2
    start = next((n for n in range(at + has_title, len(lines)) if lines[n].strip()), at)
    check_size(len(lines) - start)
    return Frame(lines[at] if has_title else "", start + 1, [line.split() for line in lines[start:]])


def _is_atom(line: str) -> bool:
    words = line.split()
    return len(words) >= 4 and all(_NUMBER.fullmatch(word) for word in words[1:4])


def check_size(n_atoms: int) -> None:
    if not 0 < n_atoms <= MAX_ATOMS:
        raise InputError(f"the geometry has {n_atoms} atoms; the limits are 1 and {MAX_ATOMS}")


def clean_text(frame: Frame) -> str:
    """The frame as extended XYZ. A free comment gives only `charge=`: its other words are not settings."""
    declared = re.search(r"Properties=\"?(\S*)", frame.comment)
    if declared and not re.match(r"species:S:1:pos:R:3", declared[1]):
        return "\n".join([str(len(frame.rows)), frame.comment, *map(" ".join, frame.rows), ""])
    atoms = [_atom(row, frame.first_line + n) for n, row in enumerate(frame.rows)]
    if declared:
        comment = frame.comment
        atoms = [atom + row[4:] for atom, row in zip(atoms, frame.rows, strict=True)]
    else:
        _check_columns(frame, [atom[0] for atom in atoms])
        comment = frame.comment if "Lattice=" in frame.comment else _charge(frame)
    return "\n".join([str(len(atoms)), comment, *map(" ".join, atoms), ""])


def isotope_masses(frame: Frame) -> dict[int, float]:
    """The masses of the atoms that are written D or T."""
    labels = (_LABEL.fullmatch(row[0]) for row in frame.rows)
    letters = (label[1].upper() if label else "" for label in labels)
    return {n: _HYDROGEN_ISOTOPES[name] for n, name in enumerate(letters) if name in _HYDROGEN_ISOTOPES}


def _atom(row: list[str], line: int) -> list[str]:
    for word in row[1:4]:
        if re.fullmatch(r"[-+]?\d*,\d+([eEdD][-+]?\d+)?", word):
            raise InputError(f"line {line}: {word!r} has a decimal comma; write {word.replace(',', '.')}")
    if len(row) < 4 or not all(_NUMBER.fullmatch(word) for word in row[1:4]):
        raise InputError(
            f"line {line}: expected an element and three numbers with blanks between them, "
            f"not {' '.join(row)[:60]!r}"
        )
    return [_symbol(row[0], line), *(word.lower().replace("d", "e") for word in row[1:4])]


def _symbol(word: str, line: int) -> str:
    if re.fullmatch(r"\d{1,3}(\.0*)?", word) and 0 < float(word) < len(chemical_symbols):
        return chemical_symbols[int(float(word))]
    label = _LABEL.fullmatch(word)
    symbol = label[1].capitalize() if label else ""
    if symbol in _HYDROGEN_ISOTOPES:
        return "H"
    if not atomic_numbers.get(symbol):
        raise InputError(
            f"line {line}: {word!r} is not an element; use a symbol, a number or a label like C1"
        )
    return symbol


def _check_columns(frame: Frame, symbols: list[str]) -> None:
    """Extra columns must follow the coordinates. GAMESS and Gaussian put one in front of them."""
    if min(map(len, frame.rows)) < 5:
        return
    nuclei = zip(frame.rows, (atomic_numbers[symbol] for symbol in symbols), strict=True)
    charges = all(row[1] in (f"{z}", f"{z}.", f"{z}.0") for row, z in nuclei)
    flags = all("." not in row[1] and all("." in word for word in row[-3:]) for row in frame.rows)
    numbered = all(
        row[0] == str(n) and row[1].isdecimal() and len(row) > 5 for n, row in enumerate(frame.rows, 1)
    )
    if charges or flags or numbered:
        raise InputError(
            f"line {frame.first_line}: the second column looks like a nuclear charge or a flag, not x; "
            "remove it, or write x with its decimals"
        )


def _charge(frame: Frame) -> str:
    stated = _CHARGE.search(frame.comment)
    if stated is None:
        if _LIKE_A_CHARGE.search(frame.comment):
            message = f"the comment {frame.comment.strip()!r} is not read as a charge; write charge=N there"
            warnings.warn(message, stacklevel=2)
        return ""
    if not re.fullmatch(r"[-+]?\d+(\.0*)?", value := stated[1].strip("\"'")):
        raise InputError(f"line {frame.first_line - 1}: the charge {value!r} is not a whole number like -1")
    return f"charge={int(float(value))}"
