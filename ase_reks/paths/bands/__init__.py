"""Minimum-energy paths."""
