"""`python -m ase_reks` is the `ase-reks` command."""

from ase_reks.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
