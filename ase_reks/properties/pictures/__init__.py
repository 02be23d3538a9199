"""Orbitals drawn on their molecule."""
