"""Ensembles: small functions of the microstates' energies. They know no integrals."""
