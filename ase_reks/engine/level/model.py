"""The settings of a calculation."""

from dataclasses import dataclass, replace

from ase_reks.engine.level.functional import Functional, find_functional

# For each method: how many configurations it keeps, and whether they interact.
METHODS = {
    "REKS(2,2)": (1, False),
    "SA-REKS(2,2)": (2, False),
    "SSR(2,2)": (2, True),
    "SSR(3,2)": (3, True),
}

PerElement = str | dict[str, str]


@dataclass(frozen=True)
class Model:
    method: str
    xc: str
    basis: PerElement
    ecp: PerElement | None
    cart: bool
    weight: float
    delta: float
    active: str | list[int | str]
    density_fit: bool
    grid: list[int]
    field: list[float] | None
    conv_tol: float
    max_cycles: int
    max_memory: float  # MB
    threads: int | None

    @property
    def functional(self) -> Functional:
        return find_functional(self.xc)

    @property
    def n_states(self) -> int:
        return METHODS[self.method][0]

    @property
    def interacting(self) -> bool:
        return METHODS[self.method][1]

    @property
    def pps_weight(self) -> float:
        return self.weight if self.n_states > 1 else 1.0

    @property
    def nearly_single_state(self) -> bool:
        return self.pps_weight > 0.95

    def same_surface(self, other: "Model") -> bool:
        """Do the two differ only in how they are solved?"""
        solver = {name: getattr(other, name) for name in ("conv_tol", "max_cycles", "max_memory", "threads")}
        return replace(self, **solver) == other
