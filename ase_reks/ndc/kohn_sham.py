"""The Kohn-Sham determinant, its gradient and a double hybrid's second-order term. Atomic units."""

import warnings
from typing import Any

from pyscf import dft, gto
from pyscf.mp import mp2, ump2

from ase_reks.engine.common import Array, BadInput, NotConverged

_ENERGY_TOLERANCE = 1e-10
_GRADIENT_TOLERANCE = 1e-6  # the correction is not variational: it is linear in the orbitals' error


def check_electrons(mol: gto.Mole) -> None:
    count = int(mol.atom_charges().sum()) - mol.charge
    if count < max(mol.spin, 1) or (count - mol.spin) % 2 or (count + mol.spin) // 2 > mol.nao:
        raise BadInput(
            f"{count} electrons in {mol.nao} functions cannot have {mol.spin} unpaired: check charge and spin"
        )


def without_checkpoint(method: Any) -> Any:
    """Close the temporary file that PySCF opens for each SCF object."""
    if hasattr(method, "_chkfile"):
        method._chkfile.close()
    method.chkfile = None
    return method


def solve(
    mol: gto.Mole, xc: str, grid: list[int], density_fit: bool, max_cycles: int, guess: Array | None
) -> Any:
    """A converged PySCF object: restricted for a closed shell, unrestricted for an open one."""
    ks = without_checkpoint(dft.KS(mol, xc=xc))
    ks.grids.atom_grid = tuple(grid)
    ks.conv_tol, ks.conv_tol_grad, ks.max_cycle = _ENERGY_TOLERANCE, _GRADIENT_TOLERANCE, max_cycles
    ks.conv_check = False  # the extra plain iteration undoes convergence where the gap is small
    with warnings.catch_warnings(action="ignore"):  # PySCF suggests packages for each set that it lacks
        if density_fit:
            ks = ks.density_fit()
        ks.kernel(guess)
        if not ks.converged:
            second_order = ks.newton()
            second_order.kernel(ks.mo_coeff, ks.mo_occ)
            ks = second_order.undo_soscf()
    if not ks.converged:
        raise NotConverged(
            f"the Kohn-Sham SCF did not converge in {max_cycles} cycles: raise max_cycles, "
            "check the charge and the spin, or come from a neighbouring geometry"
        )
    return ks


def gradient(ks: Any) -> Array:
    gradients = ks.nuc_grad_method()
    gradients.grid_response = True
    return gradients.kernel()


def second_order_energy(ks: Any, opposite_spin: float, same_spin: float) -> float:
    """The scaled MP2 expression in the Kohn-Sham orbitals and their energies, for all electrons."""
    reference = ks.undo_df() if hasattr(ks, "with_df") else ks  # a basis made for J and K fits this badly
    perturbation = ump2.UMP2(reference) if ks.mol.spin else mp2.RMP2(reference)
    perturbation.kernel(with_t2=False)
    return float(opposite_spin * perturbation.e_corr_os + same_spin * perturbation.e_corr_ss)
