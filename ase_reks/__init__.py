"""Ground- and excited-state surfaces from ensemble density functional theory, for ASE."""

from ase_reks._version import __version__
from ase_reks.calculator import SSR
from ase_reks.calculator.errors import ActiveSpaceWarning
from ase_reks.dynamics import SurfaceHopping, wigner_sample
from ase_reks.environment import QMMM
from ase_reks.errors import BadInput
from ase_reks.files.geometry import read_geometry
from ase_reks.ndc import NDC
from ase_reks.paths import ConicalIntersection, find_intersection, find_path, scan
from ase_reks.states import SolutionChangeWarning

__all__ = [
    "NDC",
    "QMMM",
    "SSR",
    "ActiveSpaceWarning",
    "BadInput",
    "ConicalIntersection",
    "SolutionChangeWarning",
    "SurfaceHopping",
    "__version__",
    "find_intersection",
    "find_path",
    "read_geometry",
    "scan",
    "wigner_sample",
]
