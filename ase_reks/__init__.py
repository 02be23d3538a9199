"""Ground- and excited-state surfaces from ensemble density functional theory, for ASE."""

from ase_reks._version import __version__

__all__ = ["__version__"]
