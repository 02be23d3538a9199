"""The states at one geometry, as the commands print them."""

from typing import Any

from ase import Atoms

from ase_reks.cli import flags
from ase_reks.cli.display import Report, table

_IN_THE_TITLE = ("method", "xc", "basis", "charge")


def summarise_states(atoms: Atoms) -> Report:
    """Energies, characters and the active pair, from the SSR calculator of `atoms`."""
    states, settings = atoms.calc.get_states(atoms), atoms.calc.todict()
    energies = states.energies
    strengths = [None, *(states.oscillator_strength(0, i) for i in range(1, len(energies)))]
    weights = states.configurations.T**2
    active = states.describe_active()
    data: dict[str, Any] = {
        "energies": energies,
        "excitation_energies": energies - energies[0],
        "oscillator_strengths": strengths,
        "configurations": states.configurations,
        "occupations": states.occupations,
        "ensemble_energy": states.ensemble_energy,
        "triplet_energy": states.triplet_energy,
        "active": active,
    }
    names = ["PPS", "OSS", "DES"][: weights.shape[1]]
    rows = [
        [f"S{i}", f"{e:.6f}", f"{e - energies[0]:.4f}", "" if f is None else f"{f:.4f}"]
        + [f"{w:.3f}" for w in weights[i]]
        for i, (e, f) in enumerate(zip(energies, strengths, strict=True))
    ]
    triplet = states.triplet_energy
    rows.append(["T1", f"{triplet:.6f}", f"{triplet - energies[0]:.4f}", "", *[""] * len(names)])
    ion = f" (charge {settings['charge']:+})" if settings["charge"] else ""
    level = "/".join(flags.as_flags({name: settings[name]})[1] for name in ("method", "xc", "basis"))
    changed = [name for name in flags.OPTIONS if settings[name] != atoms.calc.default_parameters[name]]
    others = flags.as_flags({name: settings[name] for name in changed if name not in _IN_THE_TITLE})
    title = " ".join([f"{atoms.get_chemical_formula()}{ion}, {level}", *others])
    energy_table = table(["state", "energy/eV", "above S0", "strength", *names], rows)
    return Report(data, f"{title}\n\n{energy_table}\n\n{active}")
