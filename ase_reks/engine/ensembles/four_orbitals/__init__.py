"""Four electrons in the orbitals a, b, c and d, with the pairs (a, d) and (b, c).

Filatov, Martínez and Kim, Phys. Chem. Chem. Phys. 18, 21040 (2016); Filatov, Liu, Kim and Martínez, J. Chem.
Phys. 145, 244104 (2016), and 147, 064104 (2017). The 18 singlets and the form of their couplings are those of
REKS Studio (Komarov, Filatov and Min).
"""
