"""Intersections, bands and scans, for any calculator that follows the protocol of `ase_reks.states`."""

from ase_reks.paths.coordinates import Coordinate
from ase_reks.paths.intersection import ConicalIntersection, find_intersection
from ase_reks.paths.path import find_path
from ase_reks.paths.profile import ConvergenceWarning
from ase_reks.paths.scans import scan, scan_geometries
from ase_reks.paths.search import find_minimum
from ase_reks.paths.symmetry import FixPointGroup

__all__ = [
    "ConicalIntersection",
    "ConvergenceWarning",
    "Coordinate",
    "FixPointGroup",
    "find_intersection",
    "find_minimum",
    "find_path",
    "scan",
    "scan_geometries",
]
