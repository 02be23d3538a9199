"""Initial conditions, surface hopping, stored ensembles and their analysis, on any multi-state calculator."""

from ase_reks.dynamics.decay import lifetime, populations
from ase_reks.dynamics.ensemble import run_ensemble
from ase_reks.dynamics.events import TrajectoryError
from ase_reks.dynamics.excitation import excite
from ase_reks.dynamics.hopping import SurfaceHopping
from ase_reks.dynamics.models import DiabaticModel
from ase_reks.dynamics.records import read_ensemble
from ase_reks.dynamics.report import write_report
from ase_reks.dynamics.wigner import ground_state_hessian, wigner_sample

__all__ = [
    "DiabaticModel",
    "SurfaceHopping",
    "TrajectoryError",
    "excite",
    "ground_state_hessian",
    "lifetime",
    "populations",
    "read_ensemble",
    "run_ensemble",
    "wigner_sample",
    "write_report",
]
