"""The states of SSR at one geometry, in ASE's units."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ase.calculators.calculator import InputError
from ase.units import Bohr, Hartree

from ase_reks.calculator import orbital_files
from ase_reks.calculator.errors import as_ase_errors
from ase_reks.calculator.options import check_state
from ase_reks.calculator.tracking import Arrival
from ase_reks.engine.following.continuity import compare, state_overlap
from ase_reks.engine.following.seams import find_jump
from ase_reks.engine.following.transport import same_molecule
from ase_reks.engine.machine.threads import using_threads
from ase_reks.engine.solver.solution import Solution
from ase_reks.files.output import PathLike
from ase_reks.properties import densities, dyson
from ase_reks.properties.orbitals import describe
from ase_reks.states import Array


def _key(solution: Solution) -> bytes:
    return solution.microstate_energies.tobytes() + solution.mol.atom_coords().tobytes()


class SSRStates:
    """Derivatives are computed on demand and kept. The object stays valid after the atoms move on."""

    def __init__(self, arrival: Arrival, record: dict[str, Any]) -> None:
        self._surface, self._solution, self._record = arrival.surface, arrival.surface.solution, record
        self._jumps = {_key(arrival.neighbour): arrival.jump} if arrival.neighbour else {}

    def _check(self, *states: int) -> None:
        for state in states:
            check_state(state, self._solution.model.method)

    def _check_other(self, other: Any) -> None:
        if not isinstance(other, SSRStates) or not same_molecule(self._solution.mol, other._solution.mol):
            raise InputError(
                "only states of SSR with the same atoms, order and electron count can be compared"
            )

    @property
    def energies(self) -> Array:
        """(n_states,), ascending, in eV."""
        return self._solution.energies * Hartree

    @property
    def ensemble_energy(self) -> float:
        """The weighted mean of the PPS and OSS energies, which the orbitals minimise."""
        return self._solution.ensemble_energy * Hartree

    @property
    def triplet_energy(self) -> float:
        """Of the triplet in the ensemble's orbitals."""
        return self._solution.triplet_energy * Hartree

    @property
    def occupations(self) -> Array:
        """(n_a, n_b) of the perfectly paired singlet; a is the more occupied orbital."""
        return np.sort(self._solution.pairing.occupations)[::-1]

    @property
    def configurations(self) -> Array:
        """Coefficients of PPS, OSS and DES, as far as the method has them: a column for each state."""
        vectors = self._solution.vectors.copy()
        if self._solution.active_order[0]:  # naming the orbitals the other way round changes the sign of PPS
            vectors[0] *= -1
        return vectors

    def forces(self, i: int) -> Array:
        """(n_atoms, 3), in eV/Å."""
        return -self.branching_vector(i, i)

    @as_ase_errors()
    def branching_vector(self, i: int, j: int) -> Array:
        """h_ij in eV/Å. It is finite at an intersection."""
        self._check(i, j)
        return self._surface.gradient(self._solution.element_target(i, j)) * (Hartree / Bohr)

    @as_ase_errors()
    def coupling(self, i: int, j: int, translation_invariant: bool = False) -> Array:
        """<i|∇j> in 1/Å. The translation-invariant form leaves out the motion of the basis functions."""
        self._check(i, j)
        if i == j:
            return np.zeros((self._solution.mol.natm, 3))
        return self._surface.coupling(i, j, translation_invariant) / Bohr

    @as_ase_errors()
    def prepare(
        self,
        *,
        forces: Iterable[int] = (),
        branching_vectors: Iterable[tuple[int, int]] = (),
        couplings: Iterable[tuple[int, int]] = (),
    ) -> None:
        """Compute these derivatives together, and no others."""
        elements, pairs = [*((i, i) for i in forces), *branching_vectors], list(couplings)
        self._check(*(i for pair in elements + pairs for i in pair))
        targets = [self._solution.element_target(*pair) for pair in elements]
        targets += [self._surface.coupling_target(*pair) for pair in pairs]
        if targets:
            self._surface.gradients(np.array(targets))

    def overlap(self, other: "SSRStates") -> Array:
        """<self_i|other_j>, with both molecules where they stand."""
        self._check_other(other)
        return state_overlap(self._solution, other._solution)

    def change_from(self, previous: "SSRStates") -> str | None:
        """How the solution jumped since a neighbouring geometry, in words; None if it did not."""
        self._check_other(previous)
        old, new = previous._solution, self._solution
        if _key(old) not in self._jumps:
            with using_threads(new.model.threads):
                self._jumps[_key(old)] = find_jump(old, new, compare(old, new))
        return self._jumps[_key(old)]

    @as_ase_errors()
    def _density(self, i: int) -> Array:
        self._check(i)
        return self._surface.density(i)

    def dipole(self, i: int) -> Array:
        """In e Å, from the relaxed density. An ion's is taken about the origin of the coordinates."""
        return densities.dipole(self._solution.mol, self._density(i)) * Bohr

    def charges(self, i: int) -> Array:
        """Mulliken charges of the relaxed density."""
        return densities.mulliken_charges(self._solution.mol, self._density(i))

    def natural_occupations(self, i: int) -> Array:
        """All eigenvalues of the relaxed density, descending. Some lie outside 0 to 2, far so near a seam."""
        return densities.natural_orbitals(self._solution.mol, self._density(i))[0]

    def transition_dipole(self, i: int, j: int) -> Array:
        """<i|μ|j> in e Å."""
        self._check(i, j)
        return self.dipole(i) if i == j else densities.transition_dipole(self._solution, i, j) * Bohr

    def oscillator_strength(self, i: int, j: int) -> float:
        """For the transition from i to j; negative for emission."""
        moment = self.transition_dipole(i, j) / Bohr
        return float(2 / 3 * (self._solution.energies[j] - self._solution.energies[i]) * moment @ moment)

    @as_ase_errors()
    def _dyson(self, kind: str, i: int, threshold: float) -> dyson.DysonOrbitals:
        self._check(i)
        if not 0 < threshold < 1:
            raise InputError(f"threshold={threshold!r} cannot be used: it is an occupation between 0 and 1")
        roots = orbital_files.dyson_roots(self._surface, kind, i, threshold)
        return replace(roots, energies=roots.energies * Hartree)

    def ionization(self, i: int, *, threshold: float = dyson.THRESHOLD) -> dyson.DysonOrbitals:
        """Binding energies in eV, ascending. Natural orbitals with at most `threshold` are left out."""
        return self._dyson("ionization", i, threshold)

    def attachment(self, i: int, *, threshold: float = dyson.THRESHOLD) -> dyson.DysonOrbitals:
        """Electron affinities in eV, descending. Natural orbitals within `threshold` of 2 are left out."""
        return self._dyson("attachment", i, threshold)

    def describe_active(self) -> str:
        """A line for each active orbital: its occupation and the atoms, counted from 0, on which it lies."""
        pair = orbital_files.select(self._surface, "active", 0)
        return "\n".join(
            f"{name} (occupation {occupation:.3f}): {describe(pair.mol, orbital)}"
            for name, occupation, orbital in zip(
                pair.names, pair.occupations, pair.coefficients.T, strict=True
            )
        )

    @as_ase_errors()
    def write_molden(
        self, path: PathLike, *, orbitals: str = "active", state: int = 0, overwrite: bool = False
    ) -> None:
        """`orbitals` is "active", or for the given state "natural", "ionization" or "attachment"."""
        self._check(state)
        orbital_files.write_molden(Path(path), self._surface, orbitals, state, self._record, overwrite)

    @as_ase_errors()
    def write_cube(
        self, folder: PathLike, *, orbitals: str = "active", state: int = 0, overwrite: bool = False
    ) -> list[Path]:
        """As `write_molden`, but a file for each frontier orbital of the set. Returns their paths."""
        self._check(state)
        return orbital_files.write_cubes(
            Path(folder), self._surface, orbitals, state, self._record, overwrite
        )
