"""The integrals of density fitting: (μν|λσ) ≈ Σ_P B_P,μν B_P,λσ with B = L⁻¹ (P|μν) and L Lᵀ = (P|Q)."""

from collections.abc import Callable

import numpy as np
from pyscf import gto, lib
from pyscf.gto import moleintor
from scipy.linalg import LinAlgError, cholesky, lapack

from ase_reks.engine.common import Array, BadInput
from ase_reks.engine.machine.threads import parallel_add, parallel_map
from ase_reks.engine.terms.one_electron import by_atom

# The long-range metric is singular. A ridge on its diagonal, unlike a cut of its small eigenvalues, leaves
# the energy a smooth function of the geometry, whose exact derivative is the usual one.
_RIDGE = 1e-9
_SLAB = 256  # rows or columns handled at once in the product with L⁻¹
_DERIVATIVE_BYTES = 2**23  # of derivative integrals that a thread holds, unless one shell needs more


class ThreeCentre:
    """`packed` is B, (n_aux, n (n + 1) / 2)."""

    def __init__(self, mol: gto.Mole, aux: gto.Mole, omega: float) -> None:
        self.mol, self.aux, self.omega = mol, aux, omega
        self.both = gto.conc_mol(mol, aux)
        self.both.omega = omega
        self.offsets = aux.ao_loc
        self.inverse = self._inverse_factor()
        self.packed = np.empty((aux.nao, mol.nao * (mol.nao + 1) // 2))
        integrals = self._integrals("int3c2e", "s2ij")
        parallel_map(lambda s: integrals(s, self.packed[self._functions(s)]), self._shell_groups(aux.nao))
        parallel_map(self._whiten, range(0, self.packed.shape[1], _SLAB))

    def _two_centre(self, name: str) -> Array:
        return self.both.intor(name, shls_slice=(self.mol.nbas, self.both.nbas) * 2, hermi=name == "int2c2e")

    def _inverse_factor(self) -> Array:
        metric = self._two_centre("int2c2e")
        for ridge in (_RIDGE,) if self.omega else (0.0, _RIDGE):
            try:
                factor = cholesky(metric + ridge * np.eye(len(metric)), lower=True, check_finite=False)
            except LinAlgError:
                continue
            return np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0])
        raise BadInput("the auxiliary basis is linearly dependent at this geometry: set density_fit=False")

    def _whiten(self, start: int) -> None:
        columns = self.packed[:, start : start + _SLAB]
        for stop in range(len(columns), 0, -_SLAB):
            rows = slice(max(stop - _SLAB, 0), stop)
            columns[rows] = self.inverse[rows, :stop] @ columns[:stop]

    def _functions(self, shells: slice) -> slice:
        return slice(self.offsets[shells.start], self.offsets[shells.stop])

    def _shell_groups(self, size: int) -> list[slice]:
        """Runs of auxiliary shells on one atom, of at most `size` functions or else a single shell."""
        groups = []
        for start, end in self.aux.aoslice_by_atom()[:, :2]:
            for stop in range(start + 1, end + 1):
                if stop == end or self.offsets[stop + 1] - self.offsets[start] > size:
                    groups.append(slice(start, stop))
                    start = stop
        return groups

    def _integrals(self, name: str, symmetry: str) -> Callable[[slice, Array | None], Array]:
        both, n = self.both, self.mol.nbas
        name += "_cart" if self.mol.cart else "_sph"
        tables = (both._atm, both._bas, both._env)
        options = {
            "aosym": symmetry,
            "cintopt": moleintor.make_cintopt(both._atm, both._bas[:n], both._env, name),
        }
        return lambda s, out: (
            moleintor.getints(name, *tables, (0, n, 0, n, n + s.start, n + s.stop), out=out, **options).T
        )

    def unpacked(self, rows: slice) -> Array:
        """B for some auxiliary functions, (p, n, n)."""
        return lib.unpack_tril(self.packed[rows])

    def metric_gradient(self) -> Callable[[Array], Array]:
        """The derivative of Σ γ_PQ (P|Q), (n_atoms, 3), as a function of a fixed symmetric γ."""
        nabla = self._two_centre("int2c2e_ip1")
        return lambda gamma: -2 * by_atom(self.aux, np.einsum("xpq,pq->xp", nabla, gamma))

    def gradient(self, three: Callable[[int, slice], Array], count: int) -> Array:
        """The derivatives of Σ Γ_Pμν (P|μν) for `count` fixed symmetric Γ, (count, n_atoms, 3).

        `three(k, rows)` gives a slab of the k-th Γ.
        """
        mol, n = self.mol, self.mol.nao
        integrals = self._integrals("int3c2e_ip1", "s1")

        def add(total: Array, shells: slice) -> None:
            nabla = integrals(shells, None).transpose(3, 0, 1, 2).reshape(3, -1, n)  # (∇μ ν|P) as [x, Pν, μ]
            gammas = (three(k, self._functions(shells)).reshape(-1, n) for k in range(count))
            part = -2 * by_atom(mol, np.array([np.einsum("xqm,qm->xm", nabla, gamma) for gamma in gammas]))
            total += part
            total[:, self.aux.bas_atom(shells.start)] -= part.sum(axis=1)  # by translational invariance

        groups = self._shell_groups(_DERIVATIVE_BYTES // (24 * n * n))
        return parallel_add(add, groups, np.zeros((count, mol.natm, 3)))
