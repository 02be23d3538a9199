"""What the benchmarks time. Each function gets frames of which the first only warms it up."""

import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from ase import Atoms
from pyscf import dft, gto
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from ase_reks import SSR, SolutionChangeWarning

DEFAULTS = SSR.default_parameters


def _mean_time(step: Callable[[Atoms], object], frames: Iterable[Atoms]) -> float:
    frames, start = list(frames), time.perf_counter()
    for atoms in frames:
        step(atoms)
    return (time.perf_counter() - start) / len(frames)


def ssr(frames: list[Atoms], memory: dict, threads: int, everything: bool = False) -> dict:
    """All energies, the S1 gradient and the overlap; with `everything`, all gradients and couplings."""
    warnings.simplefilter("ignore", SolutionChangeWarning)
    calc, builds = SSR(threads=threads, max_memory=8000), []
    calc.restore(memory)
    previous = calc.get_states(frames[0])

    def step(atoms: Atoms) -> None:
        nonlocal previous
        states = calc.get_states(atoms)
        if everything:
            states.prepare(forces=range(3), couplings=combinations(range(3), 2))
        states.forces(1), states.overlap(previous)
        previous, workspace = states, states._surface.workspace
        builds.append((workspace.hamiltonian.builds, workspace.products))

    seconds = _mean_time(step, frames[1:])
    fock, products = (sum(column) / len(builds) for column in zip(*builds, strict=True))
    return {"seconds": seconds, "builds": fock, "products": products}


def _charges_around(atoms: Atoms, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Neutral pairs, 0.1 charges in each Å³, none nearer to an atom than 2.5 Å."""
    rng, side = np.random.default_rng(0), np.cbrt(10 * count + 1000)
    centres = atoms.positions.mean(axis=0) + rng.uniform(-side / 2, side / 2, (count, 3))
    centres = centres[cdist(centres, atoms.positions).min(axis=1) > 3.5][: count // 2]
    return np.repeat([0.4, -0.4], len(centres)), np.vstack(
        [centres, centres + rng.uniform(-0.55, 0.55, centres.shape)]
    )


def ssr_along(frames: list[Atoms], lead: int, options: dict, charges: int) -> dict:
    """The step of `ssr` on one thread, after a cold start and `lead` steps of its own."""
    warnings.simplefilter("ignore")
    SSR(basis="sto-3g", threads=1, **options).get_forces(
        Atoms("LiHHe", np.diag([0.0, 1.6, 3.0]))
    )  # loads all code
    calc = SSR(state=1, threads=1, max_memory=8000, **options)
    if charges:
        values, positions = _charges_around(frames[0], charges)
        calc.embed(values).set_positions(positions)
    cold = _mean_time(calc.get_forces, frames[:1])
    _mean_time(calc.get_forces, frames[1 : lead + 1])
    return {"cold": cold, "seconds": _mean_time(calc.get_forces, frames[lead + 1 :])}


def ssr_cold(frames: list[Atoms], threads: int) -> dict:
    return {"seconds": _mean_time(SSR(state=1, threads=threads).get_forces, frames[:1])}


def _molecule(atoms: Atoms) -> gto.Mole:
    geometry = list(zip(atoms.symbols, atoms.positions, strict=True))
    return gto.M(
        atom=geometry, basis=DEFAULTS["basis"], charge=atoms.info["charge"], verbose=0, max_memory=8000
    )


def _kohn_sham(atoms: Atoms) -> dft.rks.RKS:
    scf = dft.RKS(_molecule(atoms), xc=DEFAULTS["xc"])
    scf.grids.atom_grid, scf.conv_tol, scf.chkfile = tuple(DEFAULTS["grid"]), 1e-9, None
    return scf


def kohn_sham(frames: list[Atoms], openmp: int, blas: int) -> dict:
    """PySCF's fitted restricted Kohn-Sham gradient scanner, with the grid's response."""
    scanner = _kohn_sham(frames[0]).density_fit().nuc_grad_method().set(grid_response=True).as_scanner()
    with threadpool_limits({"openmp": openmp, "blas": blas}):
        scanner.base(_molecule(frames[0]))
        return {"seconds": _mean_time(lambda atoms: scanner(_molecule(atoms)), frames[1:])}


def kohn_sham_from(frames: list[Atoms], memory: dict, threads: int) -> dict:
    """The same step, started from the closed-shell density of SSR's snapshot to spare a cold SCF."""
    occupied = memory["occupied"][-1][:, :-1]

    def step(atoms: Atoms) -> None:
        scf = _kohn_sham(atoms).density_fit().run(2 * occupied @ occupied.T)
        scf.nuc_grad_method().run(grid_response=True)

    with threadpool_limits({"openmp": threads, "blas": 1}):
        return {"seconds": _mean_time(step, frames[1:])}


def tda(frames: list[Atoms], threads: int) -> dict:
    """PySCF's TDA for two excited states and the gradient of S1. It has no fitted gradient."""
    scanner = _kohn_sham(frames[0]).TDA().set(nstates=2).nuc_grad_method().as_scanner(state=1)
    with threadpool_limits({"openmp": threads, "blas": 1}):
        scanner.base(_molecule(frames[0]))
        return {"seconds": _mean_time(lambda atoms: scanner(_molecule(atoms)), frames[1:])}


def openqp(frames: list[Atoms], threads: int, command: str) -> dict:
    """OpenQP's MRSF-TDDFT gradient of S1 at its default settings, as a whole run of its command."""
    atoms = frames[0]
    geometry = "".join(f"\n {atom.number} {atom.x} {atom.y} {atom.z}" for atom in atoms)
    text = (
        f"[input]\nsystem={geometry}\ncharge={atoms.info['charge']}\nruntype=grad\nbasis={DEFAULTS['basis']}\n"
        "functional=bhhlyp\nmethod=tdhf\n[guess]\ntype=huckel\n[scf]\nmultiplicity=3\ntype=rohf\n"
        "[tdhf]\ntype=mrsf\nnstate=3\n[properties]\ngrad=2\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(text)
        run = [command, "--nompi", "--omp", str(threads), "job.inp"]
        seconds = _mean_time(
            lambda _: subprocess.run(run, cwd=folder, check=True, capture_output=True), [atoms]
        )
        if "dispersion corrected gradients" not in (log := Path(folder, "job.log").read_text()):
            raise RuntimeError("OpenQP gave no gradient:\n" + log[-2000:])
    return {"seconds": seconds}


def _with_memory(function: Callable[..., dict], *args: object) -> dict:
    result = function(*args)
    status = Path("/proc/self/status")  # Linux carries ru_maxrss over from the parent process
    if status.exists():
        return result | {"peak_mb": int(status.read_text().split("VmHWM:")[1].split()[0]) * 1.024e-3}
    return result | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def measure(function: Callable[..., dict], *args: object) -> dict:
    """Run in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *args).result()
