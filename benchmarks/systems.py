"""The molecules of the benchmarks, and a short excited-state trajectory of each."""

from pathlib import Path

import numpy as np
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

from ase_reks import SSR, read_geometry


def _step(start: np.ndarray, length: float, degrees: float) -> np.ndarray:
    return start + length * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def polyene(n: int) -> Atoms:
    """All-trans CnHn+2. The carbons come first, then a hydrogen on each, then the two at the ends."""
    carbons = [np.zeros(3)]
    for i in range(n - 1):
        carbons.append(_step(carbons[-1], *((1.44, -28) if i % 2 else (1.34, 28))))
    sides = [_step(carbon, 1.08, 90 if i % 2 else -90) for i, carbon in enumerate(carbons)]
    return Atoms(
        f"C{n}H{n + 2}", [*carbons, *sides, _step(carbons[0], 1.08, 150), _step(carbons[-1], 1.08, -30)]
    )


def methyl_psb3() -> Atoms:
    """The pentadieniminium cation with a methyl group on the imine carbon, C6H10N+."""
    atoms = polyene(6)
    atoms.symbols[0], atoms.info["charge"] = "N", 1
    for hydrogen in (6, 12):
        atoms.set_distance(0, hydrogen, 1.01, fix=0)
    atoms.symbols[7] = "C"
    atoms.set_distance(1, 7, 1.5, fix=0)
    for angle in np.radians([0, 120, 240]):
        atoms.append("H")
        atoms.positions[-1] = atoms.positions[7] + (-1.02 * np.cos(angle), 0.37, 1.02 * np.sin(angle))
    return atoms


def build(name: str) -> Atoms:
    """A file's molecule, "ethylene", "methyl-psb3", or a polyene such as "C8"."""
    if Path(name).suffix:
        return read_geometry(name)
    return methyl_psb3() if name == "methyl-psb3" else polyene(2 if name == "ethylene" else int(name[1:]))


def trajectory(name: str, lead: int, steps: int, cache: Path) -> tuple[list[Atoms], dict[str, np.ndarray]]:
    """Frames `lead` to `lead + steps` on S1 at 0.5 fs, and the calculator's snapshot at the first of them.

    The velocities are those of 1500 K, which is about what zero-point motion gives.
    """
    atoms, path = build(name), cache / f"{Path(name).stem}-{lead}-{steps}.npz"
    if not path.exists():
        noise = np.random.default_rng(0).normal(size=(len(atoms), 3))
        atoms.set_momenta(noise * np.sqrt(atoms.get_masses() * units.kB * 1500)[:, None])
        atoms.positions += 3 * units.fs * atoms.get_velocities()
        atoms.calc = SSR(state=1, max_memory=8000)
        dynamics, frames = VelocityVerlet(atoms, 0.5 * units.fs), []
        for _ in dynamics.irun(lead + steps - 1):
            frames.append(atoms.get_positions())
            if dynamics.nsteps == lead:
                memory = atoms.calc.snapshot()
        acceleration = atoms.get_forces() / atoms.get_masses()[:, None]
        frames.append(
            atoms.positions + dynamics.dt * (atoms.get_velocities() + dynamics.dt * acceleration / 2)
        )
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(path, frames=frames[lead:], **memory)
    with np.load(path) as stored:
        memory = dict(stored)
    return [
        Atoms(atoms.symbols, x, info={"charge": atoms.info.get("charge", 0)}) for x in memory.pop("frames")
    ], memory
