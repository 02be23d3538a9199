"""One-electron terms: nuclei, a uniform field, and point charges."""
