"""The integrals of density fitting: (μν|λσ) ≈ Σ_P B_P,μν B_P,λσ with B = L⁻¹ (P|μν) and L Lᵀ = (P|Q)."""

from collections.abc import Callable
from itertools import chain, groupby

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor
from scipy.linalg import LinAlgError, cholesky, lapack

from ase_reks.engine.common import Array, BadInput
from ase_reks.engine.machine.scratch import Slabs
from ase_reks.engine.machine.threads import openmp, parallel_map, thread_count
from ase_reks.engine.terms.coulomb.pairs import ROW, Pairs, Row

# The long-range metric is singular. A ridge on its diagonal, unlike a cut of its small eigenvalues, leaves
# the energy a smooth function of the geometry, whose exact derivative is the usual one.
_RIDGE = 1e-9


def slab_ranges(count: int, width: int) -> list[slice]:
    """Equal parts of `count` auxiliary functions, at most `width` wide, as many for each thread."""
    parts = min(-(-count // (width * thread_count())) * thread_count(), count)
    edges = np.linspace(0, count, parts + 1).astype(int).tolist()
    return [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]


class ThreeCentre:
    """`slabs[i]` is B as [pair, P], for the auxiliary functions `ranges[i]`."""

    def __init__(
        self, mol: gto.Mole, aux: gto.Mole, pairs: Pairs, omega: float, width: int, room: float
    ) -> None:
        """Slabs beyond `room` bytes are kept on disk."""
        self.mol, self.aux, self.pairs, self.omega = mol, aux, pairs, omega
        self.both = gto.conc_mol(mol, aux)
        self.both.omega = omega
        self.inverse = self._inverse_factor()
        self.ranges = slab_ranges(aux.nao, width)
        self.slabs = Slabs(pairs.size, [r.stop - r.start for r in self.ranges], room)
        integrals = self.integrals("int3c2e")

        def fill(rows: list[Row]) -> None:
            raw = np.hstack([integrals(row).reshape(aux.nao, -1) for row in rows])
            for index, part in enumerate(self.ranges):
                self.slabs.write(index, rows[0].start, raw[: part.stop].T @ self.inverse[part, : part.stop].T)

        batches = groupby(chain(*pairs.groups), key=lambda row: row.start // (2 * ROW))
        parallel_map(fill, [list(rows) for _, rows in batches])

    def two_centre(self, name: str) -> Array:
        with openmp():
            shells = (self.mol.nbas, self.both.nbas) * 2
            return self.both.intor(name, shls_slice=shells, hermi=1 if name == "int2c2e" else 0)

    def _inverse_factor(self) -> Array:
        for ridge in (_RIDGE,) if self.omega else (0.0, _RIDGE):
            metric = self.two_centre("int2c2e")
            metric[np.diag_indices_from(metric)] += ridge
            try:
                factor = cholesky(metric, overwrite_a=True, check_finite=False)
            except LinAlgError:
                continue
            return lapack.dtrtri(factor, overwrite_c=True)[0].T
        raise BadInput("the auxiliary basis is linearly dependent at this geometry: set density_fit=False")

    def integrals(self, name: str) -> Callable[[Row], Array]:
        """Gives (ν μ|P) or its derivatives as [x, P, μ, ν], for a shell μ and its partners."""
        both, n, name = self.both, self.mol.nbas, self.mol._add_suffix(name)
        tables, offsets, count = (both._atm, both._bas, both._env), both.ao_loc, 3 if "_ip" in name else 1
        optimiser = moleintor.make_cintopt(both._atm, both._bas[:n], both._env, name)

        def of_run(run: tuple[int, int], shell: int) -> Array:
            shells = (*run, shell, shell + 1, n, both.nbas)
            block = moleintor.getints3c(name, *tables, shells, count, "s1", offsets, optimiser)
            return (block if count > 1 else block[None]).transpose(0, 3, 2, 1)

        def of_row(row: Row) -> Array:
            blocks = [of_run(run, row.shell) for run in row.runs]
            return np.concatenate(blocks, axis=3) if len(blocks) > 1 else blocks[0]

        return of_row
