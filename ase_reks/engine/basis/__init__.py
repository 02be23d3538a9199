"""Orthonormal and minimal bases."""
