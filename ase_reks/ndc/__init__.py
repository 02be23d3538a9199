"""Kohn-Sham DFT with a scaled CASCI correction for nondynamic correlation, on stock PySCF."""

from ase_reks.ndc.calculator import NDC

__all__ = ["NDC"]
