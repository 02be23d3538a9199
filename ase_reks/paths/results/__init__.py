"""Profiles along a path, and their figures."""
