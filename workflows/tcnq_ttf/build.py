"""Build dyad.xyz: TTF and TCNQ, each fused to a cyclopentene ring, the two rings sharing a spiro carbon.

No coordinates are published, so this is our reading of a "bicyclopentene bridge". The long axis is z, with
TTF at its negative end. The geometry is relaxed in C2v with GFN2-xTB, which needs `pip install tblite`.
"""

from pathlib import Path

from ase import Atoms
from ase.optimize import BFGS
from tblite.ase import TBLite

# (element, distance from the axis, z) in Å. An atom off the axis stands for a mirror pair.
TTF = [
    ("H", 1.29, -9.15),
    ("C", 0.67, -8.26),
    ("S", 1.49, -6.72),
    ("C", 0.0, -5.78),
    ("C", 0.0, -4.43),
    ("S", 1.49, -3.49),
    ("C", 0.67, -1.95),
]
TCNQ = [
    ("C", 0.69, 2.25),
    ("C", 1.44, 3.48),
    ("C", 0.67, 4.70),
    ("H", 1.20, 5.64),
    ("C", 2.82, 3.58),
    ("C", 3.48, 4.84),
    ("N", 4.02, 5.86),
    ("C", 3.70, 2.47),
    ("N", 4.45, 1.59),
]


def rough_dyad() -> Atoms:
    """TTF's 12 atoms, the bridge's 13, then TCNQ's 18."""
    ttf = [(s, (side * r, 0, z - 0.3)) for s, r, z in TTF for side in ((1, -1) if r else (1,))]
    tcnq = [(s, (0, side * r, z)) for s, r, z in TCNQ for side in (1, -1)]
    bridge = [("C", (0, 0, 0))]
    for side in (1, -1):
        bridge += [("C", (side * 1.24, 0, -0.92)), ("C", (0, side * 1.22, 0.88))]
        for face in (0.88, -0.88):
            bridge += [("H", (side * 1.87, face, -0.73)), ("H", (face, side * 1.85, 0.69))]
    symbols, positions = zip(*ttf, *bridge, *tcnq, strict=True)
    return Atoms(symbols, positions)


if __name__ == "__main__":
    dyad = rough_dyad()
    # Fermi smearing would move charge across the small gap, and the geometry is to be the neutral one's.
    dyad.calc = TBLite(method="GFN2-xTB", accuracy=0.01, verbosity=0)
    if not BFGS(dyad).run(fmax=0.01, steps=300):
        raise SystemExit("the relaxation did not converge")
    print(f"charge on TTF: {dyad.get_charges()[:12].sum():.2f}")
    comment = "TTF-spiro[4.4]nonadiene-TCNQ, our model, GFN2-xTB in C2v; TTF is atoms 0-11, TCNQ 25-42"
    dyad.write(Path(__file__).with_name("dyad.xyz"), format="xyz", comment=comment, fmt="%12.6f")
