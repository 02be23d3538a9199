"""What can happen to a trajectory."""

from dataclasses import dataclass

KINDS = ("hop", "frustrated", "crossing", "refined", "seam", "retry")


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
    """

    kind: str
    step: int
    time_fs: float
    old_state: int
    new_state: int
    energy: float
    detail: str


class TrajectoryError(RuntimeError):
    """The trajectory cannot go on. Atoms, driver and calculator are back at the last good step."""
