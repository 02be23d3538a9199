"""Restricted Kohn-Sham and TDDFT from stock PySCF, for comparison."""

import numpy as np
from pyscf import dft, gto
from pyscf.data.nist import HARTREE2EV

from ase_reks.ndc.kohn_sham import without_checkpoint


def kohn_sham_and_tddft(symbols: list[str], positions: list, xc: str, basis: str, grid: list[int]) -> list:
    """The energies in eV of S0 and of the HOMO's bright excitation along z; None if that is not found."""
    mol = gto.M(atom=list(zip(symbols, positions, strict=True)), basis=basis, verbose=0, max_memory=3000)
    ks = without_checkpoint(dft.RKS(mol, xc=xc)).density_fit(auxbasis="def2-universal-jkfit")
    ks.grids.atom_grid = tuple(grid)
    ks.kernel()
    if not ks.converged:
        ks = ks.newton().run().undo_soscf()
    if not ks.converged:
        raise RuntimeError("restricted Kohn-Sham did not converge")

    # Rydberg states lie below π→π*. A search from that one excitation stays within its symmetry.
    homo = mol.nelectron // 2 - 1
    empty = ks.mo_coeff[:, homo + 1 :]
    target = abs(ks.mo_coeff[:, homo] @ mol.intor("int1e_r")[2] @ empty).argmax()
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
