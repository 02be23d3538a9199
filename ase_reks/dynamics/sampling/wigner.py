"""Harmonic normal modes of the ground state, and samples of their Wigner distribution."""

import copy
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms, units

from ase_reks.dynamics.batches import tasks
from ase_reks.dynamics.checks import MAX_SAMPLES, check_count, check_masses, check_positive
from ase_reks.dynamics.hopping.amplitudes import HBAR
from ase_reks.errors import BadInput, warn
from ase_reks.files.output import PathLike
from ase_reks.protocol.access import solve_quietly
from ase_reks.protocol.settings import WIGNER_MINIMUM
from ase_reks.states import Array, Snapshot
from ase_reks.structure.rigid import vibrations

DISPLACEMENT = 0.005  # Å
LARGEST_FORCE = 0.05  # eV/Å, at a minimum
LARGEST_KINK = 0.06  # eV/Å, of F(+) + F(-) - 2 F(0); a triple bond's anharmonicity gives 0.03
NOISE = 20.0  # cm⁻¹; a smaller imaginary frequency cannot be told from a free rotor's
SOFT = 100.0  # cm⁻¹


@dataclass(frozen=True)
class Modes:
    """The vibrations, lowest first."""

    wavenumbers: Array  # cm⁻¹, (n_modes,); negative stands for imaginary
    vectors: Array  # mass-weighted and orthonormal, (n_modes, n_atoms, 3)

    @property
    def zero_point_energy(self) -> float:
        return 0.5 * float(np.abs(self.wavenumbers).sum()) * units.invcm


def _ground_state_forces(atoms: Atoms) -> Snapshot:
    return {"forces": solve_quietly(atoms).forces(0)}


def ground_state_hessian(
    atoms: Atoms,
    *,
    executor: Executor | int | None = 1,
    cache: PathLike | None = None,
    progress: tasks.Progress | None = None,
) -> Array:
    """The Hessian in eV/Å², (3 n_atoms, 3 n_atoms), from central differences of the lowest state's forces."""
    _check_molecule(atoms)
    if atoms.calc is None:
        raise BadInput("The atoms need a calculator for their Hessian: set atoms.calc, or pass hessian=.")
    centre = atoms.copy()
    centre.calc = copy.deepcopy(atoms.calc)
    forces = _ground_state_forces(centre)["forces"]
    if (force := np.linalg.norm(forces, axis=1).max()) > LARGEST_FORCE:
        raise BadInput(
            f"The geometry is not a minimum of the ground state: a force is {force:.2f} eV/Å, above "
            f"{LARGEST_FORCE}. Optimise it first, with the same settings."
        )
    shifts = DISPLACEMENT * np.eye(3 * len(atoms)).reshape(-1, len(atoms), 3)
    images = [atoms.copy() for _ in range(2 * len(shifts))]
    for image, shift in zip(images, [*shifts, *-shifts], strict=True):
        image.positions += shift
    warm = copy.deepcopy(centre.calc)
    jobs = [replace(job, calc=warm) for job in tasks.evaluations(_ground_state_forces, images, atoms.calc)]
    results, failures = tasks.evaluate(jobs, executor, cache, progress)
    for number, cause in failures.items():
        raise RuntimeError(f"The Hessian failed with atom {number % len(shifts) // 3} displaced: {cause}")
    forward, backward = np.reshape([result["forces"] for result in results.values()], (2, len(shifts), -1))
    kinks = np.abs(forward + backward - 2 * forces.ravel()).max(axis=1)
    if kinks.max() > LARGEST_KINK:
        raise BadInput(
            f"The forces depart from a straight line by {kinks.max():.2f} eV/Å when atom "
            f"{kinks.argmax() // 3} moves by {DISPLACEMENT} Å. The minimum lies at or near a seam, so its "
            "frequencies would be wrong. Try another functional or basis, or give `wigner_sample` a Hessian "
            "from another method."
        )
    hessian = (backward - forward) / (2 * DISPLACEMENT)
    return (hessian + hessian.T) / 2


def normal_modes(atoms: Atoms, hessian: Array) -> Modes:
    """The 3N - 6 vibrations, or 3N - 5 of a linear molecule, with the atoms' own masses."""
    _check_molecule(atoms)
    size, hessian = 3 * len(atoms), np.asarray(hessian, dtype=float)
    if hessian.shape not in ((size, size), (len(atoms), 3) * 2) or not np.isfinite(hessian).all():
        raise BadInput(f"The Hessian must be {size}×{size} finite numbers; its shape is {hessian.shape}.")
    hessian = hessian.reshape(size, size)
    internal = vibrations(atoms)
    scaled = internal / np.repeat(np.sqrt(atoms.get_masses()), 3)[:, None]
    curvatures, vectors = np.linalg.eigh(scaled.T @ (hessian + hessian.T) @ scaled / 2)
    vectors = (internal @ vectors).T
    vectors *= np.where(vectors @ np.sin(np.arange(1, size + 1)) < 0, -1, 1)[:, None]  # not LAPACK's signs
    wavenumbers = np.sign(curvatures) * HBAR * np.sqrt(np.abs(curvatures)) / units.invcm
    return Modes(wavenumbers, vectors.reshape(-1, len(atoms), 3))


def wigner_sample(
    atoms: Atoms,
    n: int,
    *,
    temperature_K: float = 0.0,
    rng: np.random.Generator | int | None = None,
    hessian: Array | None = None,
    soft_modes: float = SOFT,
) -> list[Atoms]:
    """`n` geometries with momenta, from the harmonic Wigner distribution about the minimum `atoms`.

    The `hessian` (eV/Å²) comes from the atoms' calculator unless it is given. Isotopes are the atoms' masses.
    A mode below `soft_modes` (cm⁻¹) gets its momentum but no displacement, with a warning: a straight line
    is a poor guide to a wide torsion, and stretches bonds.
    """
    check_count("The number of samples", n, 1, MAX_SAMPLES)
    check_positive("temperature_K", temperature_K, or_zero=True)
    check_positive("soft_modes", soft_modes, or_zero=True)
    modes = normal_modes(atoms, ground_state_hessian(atoms) if hessian is None else hessian)
    _refuse_imaginary(atoms, modes)
    soft = modes.wavenumbers < max(soft_modes, NOISE)
    if soft.any():
        listed = ", ".join(f"{abs(w):.0f}{'i' * int(w < 0)}" for w in modes.wavenumbers[soft])
        warn(f"The soft modes at {listed} cm⁻¹ get momenta but no displacement.")

    # <p²> = ω² <q²> = (ħω/2) coth(ħω/2kT)
    quanta = np.maximum(np.abs(modes.wavenumbers), 1e-6) * units.invcm
    spread = np.sqrt(quanta / 2 / np.tanh(quanta / (2 * units.kB * max(temperature_K, 1e-9))))
    draws = np.random.default_rng(rng).standard_normal((n, 2, len(quanta)))
    roots = np.sqrt(atoms.get_masses())[:, None]
    samples = []
    for q, p in draws:
        sample = atoms.copy()
        sample.info = {key: value for key, value in atoms.info.items() if key == "charge"}
        sample.set_array(WIGNER_MINIMUM, atoms.positions)
        sample.positions += np.tensordot(q * ~soft * spread * HBAR / quanta, modes.vectors, 1) / roots
        sample.set_momenta(np.tensordot(p * spread, modes.vectors, 1) * roots)
        samples.append(sample)
    return samples


def _check_molecule(atoms: Atoms) -> None:
    check_masses(atoms)
    if len(atoms) < 2 or atoms.pbc.any() or atoms.constraints:
        raise BadInput("Wigner sampling needs a free molecule: two atoms or more, no constraint, no period.")


def _refuse_imaginary(atoms: Atoms, modes: Modes) -> None:
    names = []
    for number in np.flatnonzero(modes.wavenumbers < -NOISE):
        moves = np.linalg.norm(modes.vectors[number], axis=1) / np.sqrt(atoms.get_masses())
        moving = ", ".join(f"{atoms.symbols[a]}{a}" for a in np.flatnonzero(moves > 0.6 * moves.max())[:6])
        names.append(f"mode {number} at {-modes.wavenumbers[number]:.0f}i cm⁻¹ (mostly atoms {moving})")
    if names:
        raise BadInput(
            f"The geometry is a saddle point, with the imaginary {' and '.join(names)}. "
            "Displace it a little, and optimise again."
        )
