"""One surface-hopping trajectory."""
