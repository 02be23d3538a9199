"""The semilocal exchange-correlation term, from the occupied orbitals on the grid.

Orbitals on a block are φ, (1 or 4, o, g): values, then gradients. All microstates share them.
"""

from dataclasses import dataclass

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.ensembles.pairing import N_ACTIVE, N_SHELLS
from ase_reks.engine.level.functional import Functional
from ase_reks.engine.machine.threads import parallel_add, parallel_map
from ase_reks.engine.terms.one_electron import by_atom
from ase_reks.engine.terms.xc import kernel as xc_kernel
from ase_reks.engine.terms.xc.becke import Partition
from ase_reks.engine.terms.xc.grid import Block, Grid

_COMPONENTS = {"LDA": 1, "GGA": 4, "MGGA": 5}
# Where ∂_x of a function's value and gradient stands among PySCF's derivatives.
_NABLA = ((1, 4, 5, 6), (2, 5, 7, 8), (3, 6, 8, 9))


def _shell_sums(subscripts: str, left: Array, right: Array) -> Array:
    """Sum a product of orbitals over each shell. `subscripts` sum over the orbital i, and give (c, g)."""
    core, active = slice(None, -N_ACTIVE), slice(-N_ACTIVE, None)
    sums = np.einsum(subscripts + "->cg", left[..., core, :], right[..., core, :])
    return np.concatenate(
        [sums[None], np.einsum(subscripts + "->icg", left[..., active, :], right[..., active, :])]
    )


def _densities(phi: Array, other: Array, components: int) -> Array:
    """The densities of the matrices (C_s C'_sᵀ + C'_s C_sᵀ) / 2."""
    rho = np.empty((N_SHELLS, components, phi.shape[2]))
    rho[:, :4] = _shell_sums("ig,cig", phi[0], other)
    if components > 1:
        rho[:, 1:4] += rho[:, 1:4] if other is phi else _shell_sums("ig,cig", other[0], phi[1:])
    if components > 4:
        rho[:, 4] = _shell_sums("cig,cig", phi[1:], other[1:]).sum(axis=1) / 2
    return rho


def _weighted(v: Array, phi: Array, out: Array | None = None) -> Array:
    """ψ, shaped as φ, such that <χ|G_s|φ_i> = Σ_cg χ[c, g] ψ[c, i, g]."""
    v = v.astype(phi.dtype, copy=False)
    psi = np.empty_like(phi) if out is None else out
    core, active = slice(None, -N_ACTIVE), slice(-N_ACTIVE, None)
    for orbitals, w in ((core, v[0, :, None]), (active, v[1:].swapaxes(0, 1))):
        np.einsum("cig,cig->ig", w[:4], phi[:, orbitals], out=psi[0, orbitals])
        np.multiply(w[1:4], phi[0, orbitals], out=psi[1:, orbitals])
        if len(w) > 4:
            psi[1:, orbitals] += w[4] / 2 * phi[1:, orbitals]
    return psi


def _integrate(values: Array, psi: Array) -> Array:
    return (values @ psi.swapaxes(1, 2)).sum(axis=0)


@dataclass(frozen=True)
class ExchangeCorrelation:
    functional: Functional
    grid: Grid

    def at(self, occupied: Array, order: int) -> "XCPoint":
        return XCPoint(self, occupied, order)


@dataclass(frozen=True)
class _Sample:
    block: Block
    phi: Array
    rho: Array
    derivatives: xc_kernel.Derivatives


class XCPoint:
    def __init__(self, term: ExchangeCorrelation, occupied: Array, order: int) -> None:
        self.functional, self.grid = term.functional, term.grid
        self.occupied: Array = occupied.astype(self.grid.dtype)
        self.components = _COMPONENTS[self.functional.family]

        def sample(block: Block) -> _Sample:
            phi = self.occupied[block.functions].T @ self.grid.values(block)
            rho = _densities(phi, phi, self.components)
            return _Sample(
                block, phi, rho, xc_kernel.differentiate(self.functional, rho, block.weights, order)
            )

        self.samples = parallel_map(sample, self.grid.blocks)
        self.energies = np.sum([s.derivatives.energies.sum(axis=1) for s in self.samples], axis=0)
        self._kernels: tuple[bytes, list[tuple[_Sample, Array, Array]]] = (b"", [])

    def _by_u(self, sample: _Sample, c: Array) -> Array:
        return xc_kernel.first_order(self.functional, sample.derivatives, c)

    def _linearised(self, c: Array) -> list[tuple[_Sample, Array, Array]]:
        """Each sample with the ensemble's first and second derivatives."""

        def summed(s: _Sample) -> tuple[_Sample, Array, Array]:
            return s, self._by_u(s, c), xc_kernel.second_order(self.functional, s.derivatives, c)

        if self._kernels[0] != c.tobytes():
            self._kernels = (c.tobytes(), parallel_map(summed, self.samples))
        return self._kernels[1]

    def act(self, c: Array) -> Array:
        def add(total: Array, s: _Sample) -> None:
            psi = _weighted(xc_kernel.potential(self._by_u(s, c), s.rho), s.phi)
            total[s.block.functions] += _integrate(self.grid.values(s.block), psi)

        return parallel_add(add, self.samples, np.zeros(self.occupied.shape))

    def operators(self, c: Array) -> Array:
        n = len(self.occupied)

        def add(totals: Array, s: _Sample) -> None:
            values, functions = self.grid.values(s.block), s.block.functions
            where = (functions, functions) if isinstance(functions, slice) else np.ix_(functions, functions)
            v = xc_kernel.potential(self._by_u(s, c), s.rho).astype(values.dtype, copy=False)
            v[:, 0] /= 2
            for total, w in zip(totals, v, strict=True):
                total[where] += values[0] @ np.einsum("cg,cmg->mg", w[:4], values).T
                if len(w) > 4:
                    total[where] += _integrate(values[1:], w[4] / 4 * values[1:])

        half = parallel_add(add, self.samples, np.zeros((N_SHELLS, n, n)))
        return half + half.swapaxes(1, 2)

    def _perturb(self, job: tuple[_Sample, Array, Array], t: Array, delta: Array) -> tuple[Array, Array]:
        """δρ for the orbitals' change δφ on a block, and the potential of Σ t_L E_L + δE_SA."""
        s, by_u, kernel = job
        change = 2 * _densities(s.phi, delta, self.components)
        direct = self._by_u(s, t) if t.any() else 0.0
        return change, xc_kernel.potential_change(by_u, kernel, s.rho, change, direct)

    def respond(self, c: Array, t: Array, change: Array) -> Array:
        k, n, o = change.shape
        stacked: Array = change.swapaxes(1, 2).reshape(k * o, n).astype(self.grid.dtype)

        def add(total: Array, job: tuple[_Sample, Array, Array]) -> None:
            s = job[0]
            values, functions = self.grid.values(s.block), s.block.functions
            work = stacked[:, functions] @ values  # δφ of all targets, each then replaced by its ψ
            for weights, delta in zip(t, np.split(work, k, axis=1), strict=True):
                _weighted(self._perturb(job, weights, delta)[1], s.phi, out=delta)
            total[functions] += _integrate(values, work)

        return parallel_add(add, self._linearised(c), np.zeros((n, k * o))).reshape(n, k, o).swapaxes(0, 1)

    def gradient(self, c: Array, t: Array, change: Array) -> Array:
        """The points move with their atoms, and their weights change."""
        mol, partition = self.grid.mol, Partition(self.grid.mol)

        def add(total: Array, job: tuple[_Sample, Array, Array]) -> None:
            s, block = job[0], job[0].block
            values = self.grid.evaluate(block, self.grid.deriv + 1)
            v = xc_kernel.potential(job[1], s.rho)
            psi = _weighted(v, s.phi)
            energies, per_function = t @ s.derivatives.energies, np.zeros((len(t), 3, mol.nao))
            for k, delta in enumerate(change[:, block.functions]):
                delta_phi = delta.T @ values[: len(psi)]
                delta_rho, delta_v = self._perturb(job, t[k], delta_phi)
                energies[k] += np.einsum("scg,scg->g", v, delta_rho)
                both = np.concatenate([_weighted(delta_v, s.phi) + _weighted(v, delta_phi), psi], axis=1)
                orbitals = np.hstack([self.occupied[block.functions], delta])
                for component, weighted in enumerate(both):
                    adjoint = orbitals @ weighted
                    dots = [np.vecdot(adjoint, values[nabla[component]]) for nabla in _NABLA]
                    per_function[k][:, block.functions] += dots
            part = -2 * by_atom(mol, per_function)
            part[:, block.atom] -= part.sum(axis=1)
            total += part + partition.gradient(block.atom, block.points, energies)

        return parallel_add(add, self._linearised(c), np.zeros((len(t), mol.natm, 3)))
