"""A converged solution, and its derivatives on demand."""
