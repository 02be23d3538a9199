"""How a QM region feels its surroundings: link atoms, charges, nearest images and the cutoff."""
