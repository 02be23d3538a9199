"""What orbitals are to a chemist: π, σ or a lone pair, and where. Pairs are chosen and named by that."""
