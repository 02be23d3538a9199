"""PySCF's description of a molecule, with its basis and core potentials checked."""

import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from pyscf import df, gto
from pyscf.data.elements import ELEMENTS

from ase_reks.engine.common import Array, BadInput
from ase_reks.engine.level.model import PerElement

_MISSING = (RuntimeError, KeyError, OSError, ValueError, IndexError, AssertionError)


def basis_code(name: str) -> str:
    """One spelling for a basis: 6-31G(d) and 6-31G* are the same."""
    code = name.strip().lower().replace(" ", "").replace("–", "-")
    return code.replace("g(d,p)", "g**").replace("g(d)", "g*")


def build_molecule(
    numbers: Iterable[int],
    coords: Array,
    charge: int,
    basis: PerElement,
    ecp: PerElement | None = None,
    cart: bool = False,
    spin: int | None = None,
) -> gto.Mole:
    """`coords` are in bohr. The default spin is the lowest that the electron count allows."""
    symbols = [ELEMENTS[number] for number in numbers]
    names = {symbol: _for_element(basis, symbol) for symbol in sorted(set(symbols))}
    potentials = _core_potentials(ecp, list(names))
    for symbol, name in names.items():
        _check_basis(name, symbol, symbol in potentials)
    mol = gto.Mole(
        atom=list(zip(symbols, np.asarray(coords).tolist(), strict=True)),
        unit="Bohr",
        basis={symbol: _shells(name, symbol) for symbol, name in names.items()},
        ecp=potentials,
        cart=cart,
        verbose=0,
    )
    mol.spin = None
    mol.build(dump_input=False, parse_arg=False)
    mol.basis, mol.charge = names, charge  # the names decide the auxiliary basis
    mol.spin = (int(mol.atom_charges().sum()) - charge) % 2 if spin is None else spin
    return mol


def auxiliary_molecule(mol: gto.Mole, *, correlation: bool = False) -> gto.Mole:
    """PySCF's choice of basis for fitting Coulomb and exchange integrals."""
    return df.make_auxmol(
        mol, {symbol: _auxiliary_shells(name, symbol, correlation) for symbol, name in mol.basis.items()}
    )


@cache
def _auxiliary_shells(name: str, symbol: str, correlation: bool) -> list[Any]:
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: name}, spin=None, verbose=0, parse_arg=False)
    with warnings.catch_warnings(action="ignore"):  # PySCF suggests packages for each set that it lacks
        chosen = df.make_auxbasis(atom, mp2fit=correlation)[symbol]
    # Where PySCF knows no set it generates one, which from a basis of s functions fits bonds badly.
    if not isinstance(chosen, str) and all(shell[0] == 0 for shell in chosen):
        chosen = "def2-universal-jkfit"
    return gto.format_basis({symbol: chosen})[symbol]


def moved(mol: gto.Mole, coords: Array) -> gto.Mole:
    return mol.set_geom_(coords, unit="Bohr", symmetry=False, inplace=False)


def _for_element(names: PerElement, symbol: str) -> str | None:
    return names if isinstance(names, str) else names.get(symbol, names.get("default"))


@cache
def _shells(name: str, symbol: str) -> list[Any]:
    """PySCF would read the file again at every geometry."""
    return gto.format_basis({symbol: name})[symbol]


@cache
def _has(kind: str, name: str, symbol: str) -> bool:
    load: Any = gto.basis.load_ecp if kind == "ecp" else _shells
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(load(name, symbol))
    except _MISSING:
        return False


def _core_potentials(ecp: PerElement | None, symbols: list[str]) -> dict[str, str]:
    potentials = {}
    for symbol in symbols:
        name = None if ecp is None else _for_element(ecp, symbol)
        if name is None:
            continue
        if _has("ecp", name, symbol):
            potentials[symbol] = name
        elif isinstance(ecp, dict) and symbol in ecp:
            raise BadInput(f"the core potential {name!r} has no entry for {symbol}: choose another")
        elif not any(_has("ecp", name, other) for other in ("Na", "Cu", "I", "Xe", "La", "Au")):
            raise BadInput(
                f"unknown core potential {name!r}: use a name that PySCF knows, such as 'def2-svp'"
            )
    return potentials


def check_basis_name(name: str) -> None:
    """Hydrogen proves nothing: PySCF passes over what a Pople set's name says of the other elements."""
    if not any(_has("basis", name, symbol) for symbol in ("C", "Na", "Cu", "I", "La", "Gd", "Au", "U")):
        raise BadInput(f"unknown basis {name!r}: use a name that PySCF knows, such as '6-31g*' or 'def2-svp'")


def _check_basis(name: str | None, symbol: str, has_potential: bool) -> None:
    if name is None:
        raise BadInput(f"no basis is given for {symbol}: add that element, or a 'default' entry")
    if not _has("basis", name, symbol):
        check_basis_name(name)
        raise BadInput(
            f"the basis {name!r} has no functions for {symbol}: choose another, such as def2-svp, or in "
            f"Python one for each element, as in basis={{'default': {name!r}, {symbol!r}: 'def2-svp'}}"
        )
    if not has_potential and _has("ecp", name, symbol):
        raise BadInput(f"the basis {name!r} leaves out the core of {symbol}: set ecp={name!r} too")
