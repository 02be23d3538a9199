"""What follows from the density of a state, in atomic units."""
