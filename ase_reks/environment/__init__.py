"""Molecules in their surroundings: QM/MM on any multi-state calculator that can be embedded in charges."""

from ase_reks.environment.calculator import QMMM
from ase_reks.environment.droplet import water_droplet
from ase_reks.environment.force_fields.lennard_jones import LennardJones
from ase_reks.environment.force_fields.openmm.system import OpenMMSystem
from ase_reks.environment.thermal import thermal_frames

__all__ = ["QMMM", "LennardJones", "OpenMMSystem", "thermal_frames", "water_droplet"]
