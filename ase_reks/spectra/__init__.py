"""Photoelectron spectra of samples and of stored ensembles, from any states that offer `ionization`."""

from ase_reks.spectra.static import photoelectron_spectrum
from ase_reks.spectra.time_resolved import time_resolved_spectrum

__all__ = ["photoelectron_spectrum", "time_resolved_spectrum"]
