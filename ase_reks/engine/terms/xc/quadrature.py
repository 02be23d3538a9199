"""The points around one atom: PySCF's pruned grid, and a rough one for the approximate Hessian."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid, radi

from ase_reks.engine.basis.atoms import period
from ase_reks.engine.common import Array


@dataclass(frozen=True)
class Quadrature:
    radial: int
    angular: int
    rough: bool
    function_cutoff: float  # basis functions below this are zero
    point_cutoff: float  # points that hold fewer electrons are dropped


def quadratures(grid: list[int], family: str) -> tuple[Quadrature, Quadrature]:
    """The model's own grid, and the rough one, which decides how fast iterations converge, not to what.

    With a tenth of the default's points, the rough grid gives Hessian products to about 0.2%.
    """
    rough = (30, 110) if family == "MGGA" else (20, 86)
    return Quadrature(grid[0], grid[1], False, 1e-7, 1e-12), Quadrature(*rough, True, 1e-4, 1e-6)


def _rough_pruning(number: int, radii: Array, angular: int) -> Array:
    scale, outer = (1.5, 50) if number <= 2 else (2 / period(number), angular)
    return np.select([radii < 0.25 * scale, radii < 0.6 * scale], [14, 38], outer)


@cache
def atomic_grid(symbol: str, quadrature: Quadrature) -> tuple[Array, Array]:
    """Points and volumes."""
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis=[[0, [1.0, 1.0]]], spin=None, verbose=0, parse_arg=False)
    radial, prune = quadrature.radial, gen_grid.nwchem_prune
    if quadrature.rough:
        radial, prune = radial + 6 * (period(gto.charge(symbol)) - 2), _rough_pruning
    size = (radial, quadrature.angular)
    return gen_grid.gen_atomic_grids(atom, size, radi.treutler, prune=prune)[symbol]
