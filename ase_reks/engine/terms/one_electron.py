"""The one-electron and nuclear terms: E_L = E_nuc + Σ_s N[L, s] tr(h D_s)."""

import numpy as np
from pyscf import gto
from pyscf.grad import rhf as rhf_gradient
from pyscf.scf import hf

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import ELECTRONS, N_SHELLS, shell_of
from ase_reks.engine.machine.threads import openmp


def by_atom(mol: gto.Mole, per_function: Array) -> Array:
    """Sum (..., 3, n) over each atom's basis functions, to (..., n_atoms, 3)."""
    start, stop = mol.aoslice_by_atom()[:, 2:].T
    functions = np.arange(per_function.shape[-1])
    owns = (start[:, None] <= functions) & (functions < stop[:, None])
    return owns @ per_function.swapaxes(-1, -2)


def density(occupied: Array, c: Array, t: Array, change: Array) -> Array:
    """Σ_L Σ_s N[L, s] (t_L D_s + c_L δD_s), (k, n, n), for weights t (k, L) and orbital changes (k, n, o)."""
    shell = shell_of(occupied.shape[1])
    half = (occupied * (t @ ELECTRONS)[:, None, shell] / 2 + change * (c @ ELECTRONS)[shell]) @ occupied.T
    return half + half.swapaxes(1, 2)


class OneElectron:
    def __init__(self, mol: gto.Mole, field: list[float] | None) -> None:
        self.mol = mol
        self.field = None if field is None else np.array(field)
        with openmp():
            self.h = hf.get_hcore(mol)
        self.nuclear_energy = mol.energy_nuc()
        if self.field is not None:
            self.h = self.h + np.tensordot(self.field, mol.intor("int1e_r"), 1)
            self.nuclear_energy -= mol.atom_charges() @ mol.atom_coords() @ self.field

    def at(self, occupied: Array, order: int) -> "OneElectronPoint":
        return OneElectronPoint(self, occupied)


class OneElectronPoint:
    def __init__(self, term: OneElectron, occupied: Array) -> None:
        self.term, self.occupied = term, occupied
        self.shell = shell_of(occupied.shape[1])
        self.hc = term.h @ occupied
        traces = np.bincount(self.shell, np.vecdot(occupied.T, self.hc.T), N_SHELLS)
        self.energies = term.nuclear_energy + ELECTRONS @ traces

    def act(self, c: Array) -> Array:
        return self.hc * (c @ ELECTRONS)[..., None, self.shell]

    def operators(self, c: Array) -> Array:
        return np.multiply.outer(c @ ELECTRONS, self.term.h)

    def respond(self, c: Array, t: Array, change: Array) -> Array:
        return self.act(t)

    def gradient(self, c: Array, t: Array, change: Array) -> Array:
        mol, field = self.term.mol, self.term.field
        d = density(self.occupied, c, t, change)
        nuclear = rhf_gradient.grad_nuc(mol)
        with openmp():
            dh = -mol.intor("int1e_ipkin")
            total = np.zeros((len(t), mol.natm, 3))
            for atom, charge in enumerate(mol.atom_charges()):
                with mol.with_rinv_at_nucleus(atom):
                    attraction = -charge * mol.intor("int1e_iprinv")
                    if atom in mol._ecpbas[:, gto.ATOM_OF]:
                        attraction += mol.intor("ECPscalar_iprinv")
                dh -= attraction
                total[:, atom] = 2 * np.tensordot(d, attraction, ([1, 2], [1, 2]))
        if field is not None:
            r_nabla = mol.intor("int1e_irp").reshape(3, 3, *dh.shape[1:])
            dh -= np.einsum("f,fxnm->xmn", field, r_nabla)
            nuclear = nuclear - np.outer(mol.atom_charges(), field)
        total += 2 * by_atom(mol, np.einsum("xmn,kmn->kxm", dh, d))
        return total + np.multiply.outer(t.sum(axis=1), nuclear)
