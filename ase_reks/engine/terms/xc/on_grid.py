"""From matrices and orbitals to densities on a block of the grid, and from potentials back.

Functions on a block are (1 or 4, count, g): values, then gradients. The core goes through its density matrix,
of which a block sees only a small corner; the active shells go through their few orbitals.
"""

import numpy as np

from ase_reks.engine.common import Array
from ase_reks.engine.machine.compiled import compiled


@compiled
def corner(matrix: Array, functions: Array) -> Array:
    out = np.empty((len(functions), len(functions)), matrix.dtype)
    for i, row in enumerate(functions):
        for j, column in enumerate(functions):
            out[i, j] = matrix[row, column]
    return out


@compiled
def add_to_corner(matrix: Array, functions: Array, part: Array) -> None:
    for i, row in enumerate(functions):
        for j, column in enumerate(functions):
            matrix[row, column] += part[i, j]


@compiled
def densities(chi: Array, core: Array, left: Array, right: Array, products: Array, components: int) -> Array:
    """Of the core, from `core` = D χ (with gradients only for τ), and of the symmetrised left_p right_q."""
    size, derivatives = chi.shape[2], len(chi)
    rho, total = np.zeros((1 + len(products), components, size)), np.zeros((components, size), chi.dtype)
    for mu in range(chi.shape[1]):
        for c in range(derivatives):
            for g in range(size):
                total[c, g] += chi[c, mu, g] * core[0, mu, g]
        for c in range(1, len(core)):
            for g in range(size):
                total[4, g] += chi[c, mu, g] * core[c, mu, g]
    for c in range(components):
        factor = 1.0 if c == 0 else 2.0 if c < 4 else 0.5
        for g in range(size):
            rho[0, c, g] = factor * total[c, g]
    for s in range(2 * len(products)):
        p, q, shell = products[s // 2, s % 2], products[s // 2, 1 - s % 2], 1 + s // 2
        for c in range(derivatives):
            factor = 0.5 if c else 0.25
            for g in range(size):
                rho[shell, c, g] += factor * (left[0, p, g] * right[c, q, g] + left[c, p, g] * right[0, q, g])
            for g in range(size * (components > 4 and c > 0)):
                rho[shell, 4, g] += 0.25 * left[c, p, g] * right[c, q, g]
    return rho


@compiled
def weighted_functions(v: Array, chi: Array, share: float) -> Array:
    """`share` v_0 χ + v·∇χ, (f, g)."""
    out, w = np.empty(chi.shape[1:], chi.dtype), v.astype(chi.dtype)
    w[0] *= share
    for mu in range(chi.shape[1]):
        if len(chi) == 1:
            for g in range(chi.shape[2]):
                out[mu, g] = w[0, g] * chi[0, mu, g]
        else:
            for g in range(chi.shape[2]):
                first = w[0, g] * chi[0, mu, g] + w[1, g] * chi[1, mu, g]
                out[mu, g] = first + w[2, g] * chi[2, mu, g] + w[3, g] * chi[3, mu, g]
    return out


def half_operator(v: Array, chi: Array) -> Array:
    """This plus its transpose is the matrix of the potential v (components, g)."""
    half = chi[0] @ weighted_functions(v, chi, 0.5).T
    if len(v) > 4:
        half += (chi[1:] @ (chi[1:] * (v[4] / 4).astype(chi.dtype)).swapaxes(1, 2)).sum(axis=0)
    return half


@compiled
def add_weighted_orbitals(v: Array, phi: Array, products: Array, psi: Array) -> None:
    """Adds to ψ, so that (Σ_s G_s C P_s)_μp = Σ_cg χ[c, μ, g] ψ[c, p, g] for the active shells."""
    size = phi.shape[2]
    for s in range(2 * len(products)):
        p, q, shell = products[s // 2, s % 2], products[s // 2, 1 - s % 2], 1 + s // 2
        for c in range(len(phi)):
            for g in range(size):
                psi[0, p, g] += 0.5 * v[shell, c, g] * phi[c, q, g]
            for g in range(size * (c > 0)):
                psi[c, p, g] += 0.5 * v[shell, c, g] * phi[0, q, g]
            for g in range(size * (v.shape[1] > 4 and c > 0)):
                psi[c, p, g] += 0.25 * v[shell, 4, g] * phi[c, q, g]


@compiled
def add_core_adjoint(v: Array, core: Array, adjoint: Array) -> None:
    """Adds half the derivative of Σ v ρ_core by ∇χ, for `core` = D χ."""
    for c in range(1, len(adjoint)):
        for mu in range(core.shape[1]):
            for g in range(core.shape[2]):
                adjoint[c, mu, g] += v[c, g] * core[0, mu, g]
            for g in range(core.shape[2] * (len(core) > 1)):
                adjoint[c, mu, g] += 0.5 * v[4, g] * core[c, mu, g]


@compiled
def displacement(chi: Array, adjoint: Array) -> tuple[Array, Array]:
    """Σ_c adjoint_c ∇χ_c, summed over the points (3, f), and over the functions (3, g).

    `chi` has one order of derivatives more than `adjoint`, in PySCF's order.
    """
    nabla = ((1, 4, 5, 6), (2, 5, 7, 8), (3, 6, 8, 9))
    count, size = chi.shape[1:]
    by_function, by_point = np.zeros((3, count)), np.zeros((3, size))
    for mu in range(count):
        for x in range(3):
            total = 0.0
            for c in range(len(adjoint)):
                row = nabla[x][c]
                for g in range(size):
                    product = chi[row, mu, g] * adjoint[c, mu, g]
                    by_point[x, g] += product
                    total += product
            by_function[x, mu] = total
    return by_function, by_point
