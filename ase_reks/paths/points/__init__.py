"""One geometry on a path: its states, its local model, the seams beside it, and its restart file."""
