"""What follows from an `Atoms` alone."""
