"""Ensembles of trajectories on disk."""
