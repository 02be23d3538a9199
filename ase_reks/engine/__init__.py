"""The method, in atomic units. Symbols and shapes are listed in docs/theory.md."""
