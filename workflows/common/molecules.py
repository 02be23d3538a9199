"""Geometries that the workflows build from a few lengths (Å) and angles (degrees)."""

import numpy as np
from ase import Atoms

from ase_reks.paths import Coordinate


def ethylene(twist: float, cc: float, ch: float, hcc: float) -> Atoms:
    """D2, with its three axes along x, y and z. The atoms are C, C, H, H, H, H; H2-C0-C1-H4 is the twist."""
    half = np.radians(twist / 2)
    radius, z = ch * np.sin(np.radians(hcc)), cc / 2 - ch * np.cos(np.radians(hcc))
    x, y = radius * np.cos(half), radius * np.sin(half)
    return Atoms("C2H4", [(0, 0, -cc / 2), (0, 0, cc / 2), (x, -y, -z), (-x, y, -z), (x, y, z), (-x, -y, z)])


def hexatriene(twist: float, bonds: tuple[float, float, float]) -> Atoms:
    """All-trans, twisted about the central bond. `bonds` count from the end; atoms 0-5 are the chain."""

    def step(start: np.ndarray, length: float, angle: float) -> np.ndarray:
        return start + length * np.array([np.sin(np.radians(angle)), 0, np.cos(np.radians(angle))])

    inner = np.array([0, 0, bonds[2] / 2])
    middle = step(inner, bonds[1], 55.6)
    end = step(middle, bonds[0], 0)
    hydrogens = [step(inner, 1.087, -61), step(middle, 1.087, 119), step(end, 1.084, -58.6)]
    half = Atoms("C3H4", [inner, middle, end, *hydrogens, step(end, 1.082, 58.3)])
    half.rotate(twist / 2, "z")
    other = half.copy()
    other.rotate(180, "y")
    return (half + other)[[2, 1, 0, 7, 8, 9, 3, 4, 5, 6, 10, 11, 12, 13]]


def polyene(carbons: int, double: float, single: float) -> Atoms:
    """All-trans and planar. The chain comes first."""

    def step(start: np.ndarray, length: float, angle: float) -> np.ndarray:
        return start + length * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0])

    chain = [np.zeros(3)]
    for i in range(carbons - 1):
        chain.append(step(chain[-1], *((single, -28) if i % 2 else (double, 28))))
    sides = [step(carbon, 1.08, 90 if i % 2 else -90) for i, carbon in enumerate(chain)]
    ends = [step(chain[0], 1.08, 150), step(chain[-1], 1.08, -30)]
    return Atoms(f"C{carbons}H{carbons + 2}", [*chain, *sides, *ends])


def cation(atoms: Atoms) -> Atoms:
    """The protonated Schiff base whose nitrogen takes the place of the first carbon."""
    atoms[0].symbol, atoms.info["charge"] = "N", 1
    return atoms


def cyclohexadiene() -> Atoms:
    """A rough C2 geometry. Atoms 0-5 are the ring, and 0-5 is the bond that opens."""
    carbons = [(0.73, -1.19, 0.24), (1.42, 0.11, -0.06), (0.725, 1.25, -0.10)]
    hydrogens = [(0.76, -1.37, 1.32), (1.27, -2.02, -0.21), (2.49, 0.11, -0.19), (1.22, 2.19, -0.27)]
    half = Atoms("C3H4", carbons + hydrogens)
    other = Atoms("C3H4", half.positions * np.array([-1, 1, -1]))
    return (half + other)[[0, 1, 2, 9, 8, 7, 3, 4, 5, 6, 13, 12, 11, 10]]


def cyclobutadiene(progress: float) -> Atoms:
    """In the xy plane, straight from the rectangle (0) to the square (1)."""
    short, long, ch = (
        np.array([1.349, 1.562, 1.077]) * (1 - progress) + np.array([1.447, 1.447, 1.076]) * progress
    )
    corners = np.array([(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)])
    carbons = corners * (short / 2, long / 2, 0)
    return Atoms("C4H4", [*carbons, *(carbons + corners * ch / np.sqrt(2))])


def pyramidalized(atoms: Atoms, indices: tuple[int, int, int, int], angle: float) -> Atoms:
    """A copy in which the plane of the last three atoms makes `angle` with the bond of the first two."""
    bent = atoms.copy()
    Coordinate("pyramidalization", indices).set(bent, angle)
    return bent
