"""The electrons in the potential of charges. A charge q of width w has the potential q erf(r/w)/r."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor

from ase_reks.engine.basis.atoms import by_atom
from ase_reks.engine.common import Array
from ase_reks.engine.machine.threads import parallel_add

_CHARGES = 208  # in one call; libcint works on 104 at a time
_ELEMENTS = 2**19  # integrals in one call


@dataclass(frozen=True, eq=False)
class Charges:
    positions: Array  # (M, 3), in bohr
    values: Array
    widths: Array  # 0 for a point

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Charges) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def __getitem__(self, chosen: Array | slice) -> "Charges":
        return Charges(self.positions[chosen], self.values[chosen], self.widths[chosen])

    def __add__(self, other: "Charges") -> "Charges":
        return Charges(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def field(self, points: Array) -> Array:
        """Roughly, (points, 3)."""
        arms = points[:, None] - self.positions
        return np.einsum("pmx,pm->px", arms, self.values * ((arms**2).sum(axis=2) + self.widths**2) ** -1.5)

    @classmethod
    def nuclei(cls, mol: gto.Mole) -> "Charges":
        return cls(mol.atom_coords(), mol.atom_charges().astype(float), np.zeros(mol.natm))


def _sum_over_blocks(
    mol: gto.Mole, name: str, charges: Charges, add: Callable[[Array, Array, slice, Array], None], zero: Array
) -> Array:
    """Calls add(total, integrals [..., ν, μ, charge], the μ, the charges' indices) for all blocks.

    Symmetric integrals are computed only for ν up to the last μ.
    """
    name, offsets = mol._add_suffix(name), mol.ao_loc
    rows = max(_ELEMENTS // (mol.nao * min(len(charges), _CHARGES) + 1), 1)
    edges = np.unique(np.searchsorted(offsets, [*range(0, mol.nao, min(rows, 16)), mol.nao]))
    jobs = []
    for width in np.unique(charges.widths):
        same = np.flatnonzero(charges.widths == width)
        for chosen in np.split(same, range(_CHARGES, len(same), _CHARGES)):
            env = np.append(mol._env, charges.positions[chosen].ravel())
            env[[gto.NGRIDS, gto.PTR_GRIDS]] = len(chosen), len(mol._env)
            env[gto.PTR_RANGE_OMEGA] = 1 / width if width else 0
            jobs += [(env, chosen, first, last) for first, last in zip(edges[:-1], edges[1:], strict=True)]

    def block(total: Array, job: tuple[Array, Array, int, int]) -> None:
        env, chosen, first, last = job
        shells = (first, last, 0, mol.nbas if "_ip" in name else last)
        integrals = moleintor.getints(name, mol._atm, mol._bas, env, shells, ao_loc=offsets)
        add(total, integrals.swapaxes(-1, -3), slice(offsets[first], offsets[last]), chosen)

    return parallel_add(block, jobs, zero)


def attraction(mol: gto.Mole, charges: Charges) -> Array:
    """Their part of the one-electron operator, (n, n)."""

    def add(total: Array, integrals: Array, rows: slice, chosen: Array) -> None:
        total[: rows.stop, rows] -= integrals @ charges.values[chosen]

    upper = np.triu(_sum_over_blocks(mol, "int1e_grids", charges, add, np.zeros((mol.nao, mol.nao))))
    return upper + np.triu(upper, 1).T


def electron_potential(mol: gto.Mole, charges: Charges, densities: Array) -> Array:
    """The derivative of tr(D attraction) by each charge's value, (k, M), for densities (k, n, n)."""
    upper = np.triu(densities) + np.triu(densities, 1)

    def add(total: Array, integrals: Array, rows: slice, chosen: Array) -> None:
        total[:, chosen] -= np.tensordot(upper[:, : rows.stop, rows], integrals)

    return _sum_over_blocks(mol, "int1e_grids", charges, add, np.zeros((len(densities), len(charges))))


def attraction_gradient(mol: gto.Mole, charges: Charges, densities: Array) -> tuple[Array, Array]:
    """Of tr(D attraction): by the atoms that carry the basis functions, and by the charges' positions."""
    n = mol.nao

    def add(total: Array, integrals: Array, rows: slice, chosen: Array) -> None:
        each = densities[:, :, rows].transpose(2, 0, 1) @ integrals.swapaxes(1, 2)  # [x, μ, k, charge]
        each *= 2 * charges.values[chosen]
        total[:, :, rows] += each.sum(axis=3).transpose(2, 0, 1)
        total[:, :, n + chosen] -= each.sum(axis=1).swapaxes(0, 1)  # by translational invariance

    zero = np.zeros((len(densities), 3, n + len(charges)))
    total = _sum_over_blocks(mol, "int1e_grids_ip", charges, add, zero)
    return by_atom(mol, total[:, :, :n]), total[:, :, n:].swapaxes(1, 2)
