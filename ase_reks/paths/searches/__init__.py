"""Minima and intersections."""
