"""The classical part, from an ASE calculator or from OpenMM."""
