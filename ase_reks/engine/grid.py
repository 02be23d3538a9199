"""PySCF's molecular grid, cut into compact blocks that know which basis functions reach them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid, numint, radi
from pyscf.gto.eval_gto import make_screen_index

from ase_reks.engine.common import Array
from ase_reks.engine.precision import to_single
from ase_reks.engine.threads import parallel_map

_FUNCTION_CUTOFF = 1e-9  # basis functions below this are zero
_WEIGHT_CUTOFF = 1e-14  # points with a smaller weight are dropped
_INNER_RADIUS = 1.2  # bohr; points within it stay together


@dataclass(frozen=True)
class Block:
    """Points of one atom."""

    atom: int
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


@cache
def atomic_grid(symbol: str, size: tuple[int, int]) -> tuple[Array, Array]:
    """Points and volumes around one atom, in an order that keeps neighbours together."""
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis=[[0, [1.0, 1.0]]], spin=None, verbose=0, parse_arg=False)
    points, volumes = gen_grid.gen_atomic_grids(atom, size, radi.treutler)[symbol]

    def bisect(indices: Array) -> Array:
        if len(indices) <= gen_grid.BLKSIZE:
            return indices
        widest = np.ptp(points[indices], axis=0).argmax()
        halves = np.array_split(indices[np.argsort(points[indices, widest], kind="stable")], 2)
        return np.concatenate([bisect(half) for half in halves])

    inner = np.linalg.norm(points, axis=1) < _INNER_RADIUS
    order = np.concatenate([bisect(np.flatnonzero(inner)), bisect(np.flatnonzero(~inner))])
    return points[order], volumes[order]


def build_grid(mol: gto.Mole, size: tuple[int, int], deriv: int, cache_bytes: float = np.inf) -> Grid:
    """`size` counts radial and angular points before pruning. Values are kept up to `cache_bytes`."""
    tables = {symbol: atomic_grid(symbol, size) for symbol in set(mol.elements)}
    points, weights = gen_grid.get_partition(mol, tables, radi.treutler_atomic_radii_adjust, concat=False)
    block_size = int(np.clip(2**17 // mol.nao, 1024, 4096))
    shell_sizes = np.diff(mol.ao_loc)
    grid = Grid(mol, [], deriv)

    def locate(job: tuple[int, Array]) -> Block:
        atom, indices = job
        coords = np.asfortranarray(points[atom][indices])
        screen = make_screen_index(mol, coords, cutoff=_FUNCTION_CUTOFF)
        functions = np.flatnonzero(np.repeat(screen.any(axis=0), shell_sizes))
        dense = len(functions) > 0.85 * mol.nao  # then picking them out costs more than it saves
        return Block(atom, coords, weights[atom][indices], screen, slice(None) if dense else functions, None)

    jobs = []
    for atom, atom_weights in enumerate(weights):
        kept = np.flatnonzero(abs(atom_weights) > _WEIGHT_CUTOFF)
        jobs += [(atom, part) for part in np.array_split(kept, -(-len(kept) // block_size))]
    blocks = parallel_map(locate, jobs)
    sizes = [8 * (1 + 3 * deriv) * len(b.weights) * np.arange(mol.nao)[b.functions].size for b in blocks]
    count = int(np.searchsorted(np.cumsum(sizes), cache_bytes))
    cached = parallel_map(lambda block: replace(block, values=grid.values(block)), blocks[:count])
    return replace(grid, blocks=cached + blocks[count:])
