"""For scripts: write tables, figures and geometries whole or not at all, with a record of what made them."""

from ase_reks.files.output import provenance, write_atoms, write_csv, write_figure, write_json

__all__ = ["provenance", "write_atoms", "write_csv", "write_figure", "write_json"]
