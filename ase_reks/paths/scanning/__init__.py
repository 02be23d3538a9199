"""Scans along a coordinate, a field or a row of geometries."""
