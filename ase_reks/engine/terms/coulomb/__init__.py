"""Coulomb and exchange, fitted or exact."""
