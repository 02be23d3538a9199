"""Initial conditions: Wigner samples, and the choice of those that absorb."""
