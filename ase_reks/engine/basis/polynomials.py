"""The angular parts of basis functions, in PySCF's order and with libcint's factors."""

from functools import cache

import numpy as np
from pyscf import gto

from ase_reks.engine.common import Array


def monomials(degree: int) -> Array:
    """The powers of x, y and z, (count, 3)."""
    return np.array(
        [(x, y, degree - x - y) for x in range(degree, -1, -1) for y in range(degree - x, -1, -1)]
    )


@cache
def polynomials(momentum: int, cart: bool) -> Array:
    """The factors of the `monomials` in each function of a shell, (functions, count)."""
    return np.eye(len(monomials(momentum))) if cart and momentum > 1 else gto.cart2sph(momentum).T
