"""Populations, lifetimes and reports of a stored ensemble."""
