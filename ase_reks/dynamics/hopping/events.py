"""What can happen to a trajectory."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Kind = Literal["hop", "frustrated", "crossing", "refined", "seam", "retry", "loss"]
KINDS: tuple[Kind, ...] = get_args(Kind)
ANGLE_CURE = 'method="smooth-SSR(3,2)" (--method smooth) has no seams in the a-b angle'
# The first stored runs have a seam's kind only in its words.
_WORDS = {
    "each other by [0-5]°": "occupations",
    "each other by": "angle",
    "replaced": "replacement",
    "energy jump remained": "energy",
}


@dataclass(frozen=True)
class Event:
    """Something that happened in the step that led to frame `step`.

    kind        energy, eV
    hop         E_new - E_old
    frustrated  E_new - E_old, which the nuclei could not pay
    crossing    E_new - E_old after the step; the state kept its character and changed its number
    refined     the error that remained after the step was cut into smaller ones
    seam        the jump of the total energy, which was then taken out of the kinetic energy
    retry       0; the calculator failed, and a smaller step or a fresh guess got round it
    loss        0; `old_state` lost norm in the overlap, to a state that the calculator does not report

    `seam_kind` is the `kind` of the change that the calculator reported: "angle", "occupations",
    "replacement" or "pairing", and "other" if it names none. "energy" is a jump that it did not report.
    """

    kind: Kind
    step: int
    time_fs: float
    old_state: int
    new_state: int
    energy: float
    detail: str
    seam_kind: str = field(default="", kw_only=True)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Event":
        if record["kind"] != "seam" or "seam_kind" in record:
            return cls(**record)
        kind = next((kind for words, kind in _WORDS.items() if re.search(words, record["detail"])), "other")
        return cls(**record, seam_kind=kind)


def seam_kind(change: str) -> str:
    return str(getattr(change, "kind", "other"))


class TrajectoryError(RuntimeError):
    """The trajectory cannot go on. Atoms, driver and calculator are back at the last good step."""
