"""What a calculation needs in memory, and what it may keep with the rest."""

from dataclasses import dataclass

from pyscf import gto

from ase_reks.engine.common import BadInput
from ase_reks.engine.level.model import Model
from ase_reks.engine.machine.threads import thread_count
from ase_reks.engine.terms.coulomb.interactions import interactions
from ase_reks.engine.terms.xc.quadrature import atomic_grid, quadratures

_PROGRAM = 250e6  # Python and its libraries
_TARGETS = 6  # derivatives that are computed together, at most


@dataclass(frozen=True)
class Plan:
    single_precision: bool  # is there room for the copies that speed up the approximate Hessian?
    exact_in_memory: bool
    grid_cache: float  # bytes for basis functions on the grid


def plan_memory(model: Model, mol: gto.Mole, n_aux: int) -> Plan:
    """Raise BadInput if the calculation cannot fit into `model.max_memory`."""
    n, o, operators = mol.nao, mol.nelectron // 2 + 1, len(interactions(model.functional))
    pairs = n * (n + 1) // 2
    fitted = operators * n_aux * (pairs + n_aux + 2 * o * (n + o))
    gradient = n_aux * (_TARGETS * o * o / 2 + 3 * n_aux + thread_count() * (3 * n_aux + 4 * o * o))
    matrices = n * n * (150 + 60 * thread_count()) + 600 * n * o
    fine = coarse = 0
    if model.functional.family != "HF":
        fine, coarse = (
            sum(len(atomic_grid(symbol, size)[1]) for symbol in mol.elements) for size in quadratures(model)
        )
    per_point = 4 * o + (280 if model.functional.family == "MGGA" else 170)
    blocks = thread_count() * 30 * max(2**17, 1024 * n)
    needed = _PROGRAM + 8 * (
        fitted + gradient + matrices + blocks + (fine + coarse) * per_point + coarse * 4 * n
    )
    free = model.max_memory * 1e6 - needed
    if free < 0:
        raise BadInput(
            f"this calculation needs about {needed / 1e6:.0f} MB ({n} basis functions), but max_memory is "
            f"{model.max_memory:.0f} MB: raise max_memory, or choose a smaller basis or grid"
        )
    copies = 4 * (operators * n_aux * n * n + coarse * 4 * n)
    single = copies < free
    free -= single * copies
    exact = 4 * operators * pairs * pairs
    in_memory = not model.density_fit and exact < free
    return Plan(single, in_memory, free - in_memory * exact)
