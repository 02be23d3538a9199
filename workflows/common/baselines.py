"""Kohn-Sham and TDDFT from stock PySCF, for comparison."""

import numpy as np
from pyscf import dft, gto, scf
from pyscf.data.nist import HARTREE2EV

scf.hf.MUTE_CHKFILE = True  # or each SCF leaves a temporary file open


def solved(symbols: list[str], positions: list, xc: str, basis: str, grid: list[int], charge: int = 0):
    """Restricted for the molecule, and unrestricted for its cation."""
    atoms = list(zip(symbols, positions, strict=True))
    mol = gto.M(atom=atoms, basis=basis, charge=charge, spin=charge, verbose=0, max_memory=3000)
    ks = dft.KS(mol, xc=xc).density_fit(auxbasis="def2-universal-jkfit")
    ks.grids.atom_grid = tuple(grid)
    ks.kernel()
    if not ks.converged:
        ks = ks.newton().run().undo_soscf()
    if not ks.converged:
        raise RuntimeError("Kohn-Sham did not converge")
    return ks


def homo_and_cation(*job) -> list[float]:
    """Two estimates of the ionisation energy in eV. The arguments are those of `solved`."""
    molecule, cation = solved(*job), solved(*job, charge=1)
    homo = molecule.mo_energy[molecule.mo_occ > 0].max()
    return [-homo * HARTREE2EV, (cation.e_tot - molecule.e_tot) * HARTREE2EV]


def kohn_sham_and_tddft(symbols: list[str], positions: list, xc: str, basis: str, grid: list[int]) -> list:
    """The energies in eV of S0 and of the HOMO's bright excitation along z; None if that is not found."""
    ks = solved(symbols, positions, xc, basis, grid)

    # Rydberg states lie below π→π*. A search from that one excitation stays within its symmetry.
    homo = ks.mol.nelectron // 2 - 1
    empty = ks.mo_coeff[:, homo + 1 :]
    target = abs(ks.mo_coeff[:, homo] @ ks.mol.intor("int1e_r")[2] @ empty).argmax()
    start = np.zeros((2, homo + 1, empty.shape[1]))
    start[0, homo, target] = 1
    response = ks.TDDFT()
    response.chkfile, response.conv_tol, response.max_cycle = None, 1e-3, 25
    try:
        with np.errstate(invalid="raise"):
            response.kernel(x0=start.reshape(1, -1), nstates=1)
    except (
        RuntimeError,
        FloatingPointError,
        np.linalg.LinAlgError,
    ):  # PySCF's ways to say that the root is imaginary
        return [ks.e_tot * HARTREE2EV, None]
    # PySCF may also pass over an imaginary root. The next one lies higher and has little of the start.
    lower = response.e[0] < ks.mo_energy[homo + 1 + target] - ks.mo_energy[homo]
    found = response.converged[0] and (lower or 2 * response.xy[0][0][homo, target] ** 2 > 0.3)
    return [ks.e_tot * HARTREE2EV, (ks.e_tot + response.e[0]) * HARTREE2EV if found else None]
