"""Coulomb and exchange from exact integrals: E_L = ½ Σ_st (COULOMB[L,s,t] J_st − EXCHANGE[L,s,t] K_st)."""

import numpy as np
from pyscf import gto
from pyscf.grad import rhf as rhf_gradient
from pyscf.scf import hf

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import shell_of, shell_slices
from ase_reks.engine.machine.threads import openmp
from ase_reks.engine.terms.coulomb.interactions import Interaction
from ase_reks.engine.terms.one_electron import by_atom


class ExactIntegrals:
    def __init__(self, mol: gto.Mole, interaction: Interaction, in_memory: bool) -> None:
        self.interaction = interaction
        self.mol = mol.copy()
        self.mol.omega = interaction.omega
        with openmp():
            self.stored = self.mol.intor("int2e", aosym="s8") if in_memory else None

    def jk(self, densities: Array) -> tuple[Array, Array]:
        flat = densities.reshape(-1, *densities.shape[-2:])
        with openmp():
            j, k = hf.get_jk(self.mol, flat) if self.stored is None else hf.dot_eri_dm(self.stored, flat, 1)
        return j.reshape(densities.shape), k.reshape(densities.shape)

    def at(self, occupied: Array, order: int) -> "ExactPoint":
        return ExactPoint(self, occupied)


class ExactPoint:
    def __init__(self, term: ExactIntegrals, occupied: Array) -> None:
        self.term, self.occupied = term, occupied
        self.densities = self._density_changes(occupied[None] / 2)[0]
        self.jk = term.jk(self.densities)
        j, k = (np.einsum("smn,tmn->st", self.densities, matrices) for matrices in self.jk)
        self.energies = term.interaction.energies(j, k)

    def _density_changes(self, change: Array) -> Array:
        """δD_s, (k, S, n, n)."""
        shells = shell_slices(self.occupied.shape[1])
        half = np.stack([change[:, :, s] @ self.occupied[:, s].T for s in shells], axis=1)
        return half + half.swapaxes(2, 3)

    def _combine(self, c: Array, j: Array, k: Array) -> Array:
        coulomb, exchange = self.term.interaction.couplings(c)
        return np.tensordot(coulomb, j, (-1, 0)) - np.tensordot(exchange, k, (-1, 0))

    def _on_orbitals(self, operators: Array) -> Array:
        size = self.occupied.shape[1]
        return (operators @ self.occupied)[shell_of(size), :, np.arange(size)].T

    def operators(self, c: Array) -> Array:
        return self._combine(c, *self.jk)

    def act(self, c: Array) -> Array:
        return self._on_orbitals(self.operators(c))

    def respond(self, c: Array, t: Array, change: Array) -> Array:
        changes = zip(t, *self.term.jk(self._density_changes(change)), strict=True)
        return np.array(
            [self._on_orbitals(self.operators(w) + self._combine(c, j, k)) for w, j, k in changes]
        )

    def gradient(self, c: Array, t: Array, change: Array) -> Array:
        mol, d = self.term.mol, self.densities
        densities = np.concatenate([d[None], self._density_changes(change)])
        with openmp():
            derivatives = rhf_gradient.get_jk(mol, densities.reshape(-1, *d.shape[1:]))
        j, k = (x.reshape(*densities.shape[:2], 3, *d.shape[1:]) for x in derivatives)
        plain = self._combine(c, j[0], k[0])
        per_function = [
            np.einsum("sxmn,smn->xm", self._combine(w, j[0], k[0]) + self._combine(c, dj, dk), d)
            + np.einsum("sxmn,smn->xm", plain, dd)
            for w, dd, dj, dk in zip(t, densities[1:], j[1:], k[1:], strict=True)
        ]
        return 2 * by_atom(mol, np.array(per_function))
