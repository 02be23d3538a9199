"""PySCF's molecular grid, cut into compact blocks that know which basis functions reach them."""

from dataclasses import dataclass, replace

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid, numint, radi
from pyscf.gto.eval_gto import make_screen_index
from scipy.spatial.distance import cdist

from ase_reks.engine.common import Array
from ase_reks.engine.machine.precision import to_single
from ase_reks.engine.machine.threads import parallel_map
from ase_reks.engine.terms.xc.quadrature import Quadrature, atomic_grid


@dataclass(frozen=True)
class Block:
    atom: int  # with which the points move
    points: Array  # (g, 3)
    weights: Array
    screen: Array  # PySCF's table of the shells that reach each run of points
    functions: Array | slice  # the basis functions that reach any
    values: Array | None  # of those functions, (components, n, g), where memory allows


@dataclass(frozen=True)
class Grid:
    mol: gto.Mole
    blocks: list[Block]
    deriv: int  # 1 if the functional needs gradients
    dtype: type = np.float64

    def values(self, block: Block) -> Array:
        return self.evaluate(block, self.deriv) if block.values is None else block.values

    def evaluate(self, block: Block, deriv: int) -> Array:
        """Basis functions and their derivatives up to `deriv`, (components, n, g)."""
        values = numint.eval_ao(self.mol, block.points, deriv, non0tab=block.screen).swapaxes(-1, -2)
        values = values.reshape(-1, *values.shape[-2:])
        return values if isinstance(block.functions, slice) else values.take(block.functions, axis=1)

    def single(self) -> "Grid":
        blocks = parallel_map(lambda block: replace(block, values=to_single(self.values(block))), self.blocks)
        return replace(self, blocks=blocks, dtype=np.float32)


def _points_that_matter(mol: gto.Mole, points: Array, weights: Array, cutoff: float) -> Array:
    """Those where the weight times a bound on the density (the slowest decay) exceeds `cutoff`."""
    decays = np.full(mol.natm, np.inf)
    np.minimum.at(decays, mol._bas[:, gto.ATOM_OF], [mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    exponents = (2 * decays[:, None] * cdist(mol.atom_coords(), points, "sqeuclidean")).min(axis=0)
    return np.flatnonzero(abs(weights) * np.exp(-exponents) > cutoff)


def build_grid(mol: gto.Mole, quadrature: Quadrature, deriv: int, cache_bytes: float = np.inf) -> Grid:
    """Values of the basis functions are kept up to `cache_bytes`."""
    tables = {symbol: atomic_grid(symbol, quadrature) for symbol in set(mol.elements)}
    points, weights = gen_grid.get_partition(mol, tables, radi.treutler_atomic_radii_adjust, concat=False)
    groups = list(zip(range(mol.natm), points, weights, strict=True))
    if quadrature.rough:  # it is never differentiated, so its small atoms can share blocks
        groups = [(-1, np.concatenate(points), np.concatenate(weights))]
    block_size = int(np.clip(2**17 // mol.nao, 1024, 4096))
    shell_sizes = np.diff(mol.ao_loc)

    def locate(group: tuple[int, Array, Array]) -> list[Block]:
        atom, points, weights = group
        kept, blocks = _points_that_matter(mol, points, weights, quadrature.point_cutoff), []
        for part in np.array_split(kept, -(-len(kept) // block_size)):
            coords = np.asfortranarray(points[part])
            screen = make_screen_index(mol, coords, cutoff=quadrature.function_cutoff)
            reach = np.flatnonzero(np.repeat(screen.any(axis=0), shell_sizes))
            dense = len(reach) > 0.9 * mol.nao  # then picking them out costs more than it saves
            blocks.append(Block(atom, coords, weights[part], screen, slice(None) if dense else reach, None))
        return blocks

    grid = Grid(mol, [block for blocks in parallel_map(locate, groups) for block in blocks], deriv)
    sizes = [8 * (1 + 3 * deriv) * len(b.weights) * np.arange(mol.nao)[b.functions].size for b in grid.blocks]
    count = int(np.searchsorted(np.cumsum(sizes), cache_bytes))
    cached = parallel_map(lambda block: replace(block, values=grid.values(block)), grid.blocks[:count])
    return replace(grid, blocks=cached + grid.blocks[count:])
