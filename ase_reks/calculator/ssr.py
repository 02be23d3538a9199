"""The ASE calculator."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

from ase import Atoms
from ase.calculators.calculator import Calculator, InputError, Parameters, all_changes
from ase.units import Bohr

from ase_reks._version import __version__
from ase_reks.calculator import storage
from ase_reks.calculator.checks import check_atoms
from ase_reks.calculator.errors import ActiveSpaceWarning, as_ase_errors
from ase_reks.calculator.options import OPTIONS, read_options, to_model
from ase_reks.calculator.ssr_states import SSRStates
from ase_reks.calculator.tracking import History, Review, advance
from ase_reks.engine.following.transport import GUIDE_DISTANCE, displacement
from ase_reks.engine.level.molecule import build_molecule
from ase_reks.files.output import PathLike, provenance, refuse_overwrite
from ase_reks.protocol.access import warn_of_seam
from ase_reks.states import Snapshot
from ase_reks.structure.charge import total_charge

# After a change of these options the states stay; after one of those they are solved again from the last
# solution. Any other change starts cold, so that the result is that of a new calculator.
_KEEP_STATES = {"state", "track"}
_KEEP_GUESS = {"field", "grid", "density_fit", "conv_tol", "max_cycles", "max_memory", "threads"}


class SSR(Calculator):
    """Singlet ground and excited states from REKS(2,2), SA-REKS(2,2), SSR(2,2) or SSR(3,2).

    `SSR.default_parameters` lists the options, and docs/calculator.md explains them. ASE sees the energy,
    forces, dipole and charges of the state `state`; `get_states` gives all states and their couplings.
    Each geometry starts from the last, and the states' signs continue.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole", "charges"]
    default_parameters = {name: default for name, (default, _) in OPTIONS.items()}
    ignored_changes = {"cell", "initial_magmoms"}
    parameters: Any

    def __init__(self, *, atoms: Atoms | None = None, **options: Any) -> None:
        self._states: SSRStates | None = None
        self._history: History = ()
        self._review: Review | None = None
        self._loaded_from: str | None = None
        super().__init__()
        self.set(**options)
        if atoms is not None:
            atoms.calc = self

    @as_ase_errors()
    def set(self, **options: Any) -> dict[str, Any]:
        """Change options, and return those that changed. If one is refused, none changes."""
        new = read_options(self.parameters, options)
        changed = {name: value for name, value in new.items() if value != self.parameters[name]}
        self.parameters = Parameters(new)
        if changed:
            self.results = {}
        if changed.keys() - _KEEP_STATES:
            self._states = None
        if changed.keys() - _KEEP_STATES - _KEEP_GUESS and self._loaded_from is None:
            self._history = ()
        return changed

    @property
    def state(self) -> int:
        """The state that ASE sees, counted by energy. With track="overlap" it changes at a crossing."""
        return self.parameters["state"]

    @state.setter
    def state(self, state: int) -> None:
        self.set(state=state)

    def todict(self, skip_default: bool = False) -> dict[str, Any]:
        """All options, defaults too. An ion's charge is filled in, since databases drop `atoms.info`."""
        options = copy.deepcopy(dict(self.parameters))
        if self.atoms is not None:
            options["charge"] = total_charge(self.atoms, options["charge"]) or options["charge"]
        return options

    def get_spin_polarized(self) -> bool:
        return False

    def reset(self) -> None:
        """Forget all results and solutions: the next calculation starts cold."""
        self.restore({})

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        changes = super().check_state(atoms, tol)
        charge = self.parameters["charge"]
        if not changes and total_charge(atoms, charge) != total_charge(self.atoms, charge):
            return ["charge"]
        return changes

    def get_states(self, atoms: Atoms | None = None) -> SSRStates:
        """All states at the geometry of `atoms`, or at the last one."""
        atoms = self.atoms if atoms is None else atoms
        if atoms is None:
            raise InputError("there are no atoms yet: pass them, as in calc.get_states(atoms)")
        states = self._states
        if states is None or self.check_state(atoms):
            states = self._solve(atoms)
        self._stamp(atoms)
        return states

    def get_property(self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True) -> Any:
        if name in self.implemented_properties and allow_calculation:
            self.get_states(atoms)
        elif atoms is not None and self.check_state(atoms) and name in self.implemented_properties:
            return None  # ASE would drop the results of the last geometry
        return super().get_property(name, atoms, allow_calculation)

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] | None = None,
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        states = self.get_states(atoms)
        self.results["energy"] = self.results["free_energy"] = float(states.energies[self.state])
        for name in {"forces", "dipole", "charges"}.intersection(properties or ()):
            self.results[name] = getattr(states, name)(self.state)

    def _stamp(self, atoms: Atoms) -> None:
        """Extended XYZ files keep `info`, but not the calculator's parameters."""
        atoms.info["ssr_settings"] = {**self.todict(), "version": __version__}

    @as_ase_errors()
    def _solve(self, atoms: Atoms) -> SSRStates:
        check_atoms(atoms)
        model, charge = to_model(self.parameters), total_charge(atoms, self.parameters["charge"])
        mol = build_molecule(
            atoms.numbers, atoms.positions / Bohr, charge, model.basis, model.ecp, model.cart
        )
        if self._loaded_from and displacement(self._history[-1].mol, mol) >= GUIDE_DISTANCE:
            raise InputError(
                f"the orbitals in {self._loaded_from} belong to another molecule, charge or atom order, "
                "or to a geometry more than 0.5 Å away: load others, or call reset() to start without them"
            )
        self.results, self._states = {}, None
        arrival = advance(model, mol, self._history, self._review)
        self._review = arrival.review
        self.atoms, self._history, self._loaded_from = atoms.copy(), arrival.history, None
        if self.parameters["track"] == "overlap":
            self.parameters["state"] = arrival.successors.get(self.state, self.state)
        self._states = SSRStates(arrival, provenance(self))
        self.results["energy"] = self.results["free_energy"] = float(self._states.energies[self.state])
        if arrival.jump:
            warn_of_seam(f"The solution changed: {arrival.jump}.")
        if arrival.doubt:
            warnings.warn(
                f"{arrival.doubt}. Check states.describe_active().", ActiveSpaceWarning, stacklevel=3
            )
        return self._states

    def snapshot(self) -> Snapshot:
        """The last few solutions as plain arrays, for `restore`."""
        return storage.pack(self._history)

    @as_ase_errors()
    def restore(self, memory: Snapshot) -> None:
        """Continue from a snapshot, with its solution and signs. `{}` means a cold start."""
        self._continue_from(storage.unpack(memory, "the snapshot") if memory else (), None)

    def save_orbitals(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Store the last solution, for `load_orbitals`."""
        if not self._history:
            raise InputError("there are no orbitals to save yet: run a calculation first")
        refuse_overwrite(path, overwrite=overwrite)
        storage.save(path, self._history[-1])

    @as_ase_errors()
    def load_orbitals(self, path: PathLike) -> None:
        """Start the next calculation from a stored solution. Its functional and basis may differ."""
        self._continue_from(storage.load(path), str(path))

    def _continue_from(self, history: History, source: str | None) -> None:
        super().reset()
        self._states, self._history, self._loaded_from = None, history, source
