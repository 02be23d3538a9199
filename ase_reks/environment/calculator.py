"""The ASE calculator for a molecule in classical surroundings."""

import copy
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, Parameters, PropertyNotImplementedError, all_changes

from ase_reks.environment import selection as selections
from ase_reks.environment.constraints import constrain
from ase_reks.environment.coupling.embedding import solve_in_charges
from ase_reks.environment.coupling.points import Indices
from ase_reks.environment.embedded_states import QMMMStates
from ase_reks.environment.force_fields import from_ase
from ase_reks.environment.force_fields.openmm import terms as from_openmm
from ase_reks.environment.force_fields.openmm.system import OpenMMSystem
from ase_reks.environment.partition import Partition, region_charge
from ase_reks.errors import BadInput, BadType
from ase_reks.files.output import PathLike
from ase_reks.protocol import access
from ase_reks.states import Snapshot, State


def _length(name: str, value: Any, *, or_zero: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and (0 < value < np.inf or (or_zero and value == 0)):
        return float(value)
    raise BadInput(f"{name} must be {'zero or ' * or_zero}a positive length in Å, not {value!r}")


class QMMM(Calculator):
    """The states of a QM region that feels the charges of a force field, over all atoms.

    selection    the QM atoms: indices, a slice or a mask
    qmcalc       a multi-state calculator with `embed`, such as `SSR(state=1)`. The region's charge is its own
    mmcalc       ASE's `TIP3P()` or `TIP4P()`, or an `OpenMMSystem`
    interaction  between QM and MM atoms, such as `LennardJones`. An `OpenMMSystem` has its own
    smearing     the width in Å of the charges that the QM region feels
    cutoff       Å from the QM region's centre, where they have faded out. By default none, or half the box
    wall         Å from that centre, beyond which a spring pulls MM atoms back

    `set` changes the options of `qmcalc`. Call `constrain(atoms)` before the atoms move.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole", "charges"]
    ignored_changes = {"initial_magmoms"}

    def __init__(
        self,
        selection: Any,
        qmcalc: Any,
        mmcalc: Any,
        interaction: Any = None,
        *,
        smearing: float = 0.0,
        cutoff: float | None = None,
        wall: float | None = None,
    ) -> None:
        if not (hasattr(qmcalc, "get_states") and hasattr(qmcalc, "embed")):
            raise BadType(f"qmcalc must have `get_states` and `embed`, as SSR() has and {qmcalc!r} has not")
        if not isinstance(mmcalc, OpenMMSystem):
            from_ase.check_parts(mmcalc, interaction)
        elif interaction is not None:
            raise BadInput("an OpenMMSystem has its own Lennard-Jones terms: leave out the interaction")
        self._selection = selections.read_selection(selection, "the selection")
        self.qmcalc, self._mmcalc, self._interaction = (
            qmcalc,
            copy.deepcopy(mmcalc),
            copy.deepcopy(interaction),
        )
        self._environment: dict[str, Any] = {
            "selection": selections.to_text(self._selection),
            "qmcalc": type(qmcalc).__name__,
            "mmcalc": mmcalc.todict() if interaction is None else from_ase.describe(mmcalc),
            "interaction": None if interaction is None else from_ase.describe(interaction),
            "smearing": _length("smearing", smearing, or_zero=True),
            "cutoff": None if cutoff is None else _length("cutoff", cutoff),
            "wall": None if wall is None else _length("wall", wall),
        }
        self._count = len(mmcalc.atoms) if interaction is None else None
        self._partition: Partition | None = None
        self._states: QMMMStates | None = None
        self._solved_with: dict[str, Any] = {}
        self._shown: State | None = None
        super().__init__()

    @property
    def parameters(self) -> Any:
        """Those of `qmcalc`, and under "environment" all else that decides a result."""
        return Parameters(self.qmcalc.parameters, environment=copy.deepcopy(self._environment))

    @parameters.setter
    def parameters(self, value: Any) -> None:
        if value:  # ASE's constructor sets none
            self.set(**value)

    def todict(self, skip_default: bool = False) -> dict[str, Any]:
        own = self.qmcalc.todict() if hasattr(self.qmcalc, "todict") else {}
        return {**self.parameters, **own}

    def set(self, **options: Any) -> dict[str, Any]:
        if (
            options.pop("environment", self._environment) != self._environment
            or options.keys() & self._environment
        ):
            raise BadInput("the environment of a QMMM stays as it was made: make a new QMMM")
        changed = self.qmcalc.set(**options) if options else {}
        if changed:
            self.results = {}
        return changed

    @property
    def state(self) -> State:
        return self.qmcalc.parameters["state"]

    @state.setter
    def state(self, state: State) -> None:
        self.set(state=state)

    def set_atoms(self, atoms: Atoms) -> None:
        """ASE calls this at `atoms.calc = calc`."""
        self._count = len(atoms)

    @property
    def quantum_atoms(self) -> Indices:
        """The indices of the QM atoms, ascending."""
        if self._count is not None:
            return selections.resolve(self._selection, self._count, "the selection")
        if (indices := selections.without_count(self._selection)) is None:
            raise BadInput("this selection counts from the end: give it as indices, or set atoms.calc first")
        return indices

    def partition(self, atoms: Atoms) -> Partition:
        """The division of these atoms, which is checked once and kept."""
        stated, known = self.qmcalc.parameters.get("charge"), self._partition
        if known is None or not np.array_equal(known.surroundings.numbers, atoms.numbers):
            self.set_atoms(atoms)
            quantum = self.quantum_atoms
            if not 0 < len(quantum) < len(atoms):
                raise BadInput(
                    f"the selection has {len(quantum)} of the {len(atoms)} atoms, but QM/MM needs some on "
                    "either side: a molecule alone takes the QM calculator itself"
                )
            if isinstance(self._mmcalc, OpenMMSystem):
                around = from_openmm.surroundings(self._mmcalc, atoms, quantum)
            else:
                around = from_ase.surroundings(self._mmcalc, self._interaction, atoms, quantum)
            charge, options = region_charge(around, atoms, stated), self._environment
            known = Partition(around, around.embedding(charge), charge, options["cutoff"], options["wall"])
        self._partition = known.with_charge(region_charge(known.surroundings, atoms, stated))
        return self._partition

    def region(self, atoms: Atoms) -> Atoms:
        """What `qmcalc` sees: the QM atoms, then the link atoms, with the region's charge."""
        partition = self.partition(atoms)
        return partition.region(partition.place(atoms))

    def constrain(self, atoms: Atoms, *, mobile: Any = None) -> None:
        """Keep rigid what the force field takes as rigid, and freeze the surroundings but for `mobile`.

        `mobile` is a distance in Å from the QM atoms (0 freezes all), or a selection. By default all move.
        It adds to the atoms' own constraints, and replaces those of an earlier call.
        """
        partition = self.partition(atoms)
        constrain(atoms, partition.surroundings, partition.place(atoms).positions, mobile)

    def _settings(self) -> dict[str, Any]:
        return {
            name: value for name, value in self.qmcalc.parameters.items() if name not in ("state", "track")
        }

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        changes = super().check_state(atoms, tol)
        return changes or ([] if self._settings() == self._solved_with else ["parameters"])

    def get_states(self, atoms: Atoms | None = None) -> QMMMStates:
        """All states at the geometry of `atoms`, or at the last one."""
        atoms = self.atoms if atoms is None else atoms
        if atoms is None:
            raise BadInput("there are no atoms yet: pass them, as in calc.get_states(atoms)")
        if self._states is None or self.check_state(atoms):
            self._states, self._shown, self.results = None, None, {}
            partition = self.partition(atoms)
            placed = partition.place(atoms)
            classical, smearing = partition.classical_terms(atoms, placed), self._environment["smearing"]
            quantum = solve_in_charges(
                self.qmcalc, partition.region(placed), placed.sites, placed.charges, smearing
            )
            self.atoms, self._solved_with = atoms.copy(), copy.deepcopy(self._settings())
            self._states = QMMMStates(quantum, partition, placed, self.atoms, classical)
        if self._shown != self.state or not self.results:
            energy = float(self._states.energy(self.state))
            self._shown, self.results = self.state, {"energy": energy, "free_energy": energy}
        return self._states

    def get_property(self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True) -> Any:
        if name in self.implemented_properties:
            if allow_calculation:
                self.get_states(atoms)
            elif self._shown != self.state or (atoms is not None and self.check_state(atoms)):
                return None  # ASE would drop the results of the last geometry
        return super().get_property(name, atoms, allow_calculation)

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        states = self.get_states(atoms)
        for name in {"forces", "dipole", "charges"}.intersection(properties or ()):
            if not hasattr(states, name):
                raise PropertyNotImplementedError(f"the QM calculator's states have no {name}")
            self.results[name] = getattr(states, name)(self.state)

    def get_spin_polarized(self) -> bool:
        return False

    def snapshot(self) -> Snapshot:
        return access.snapshot(self.qmcalc)

    def restore(self, memory: Snapshot) -> None:
        access.restore(self.qmcalc, memory)
        self._forget()

    def reset(self) -> None:
        """Forget all results and solutions: the next calculation starts cold."""
        self.restore({})

    def save_orbitals(self, path: PathLike, *, overwrite: bool = False) -> None:
        self.qmcalc.save_orbitals(path, overwrite=overwrite)

    def load_orbitals(self, path: PathLike) -> None:
        self.qmcalc.load_orbitals(path)
        self._forget()

    def _forget(self) -> None:
        super().reset()
        self._states = None
