"""Internal coordinates, constraints and symmetry: where the atoms may move."""
