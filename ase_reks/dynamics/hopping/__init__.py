"""One surface-hopping trajectory."""

from ase_reks.dynamics.hopping.driver import SurfaceHopping

__all__ = ["SurfaceHopping"]
