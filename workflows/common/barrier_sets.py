"""The two sets of barrier heights, in one form."""

import json
from dataclasses import dataclass
from pathlib import Path

from ase.data import dbh24


@dataclass(frozen=True)
class Barrier:
    reactants: list[str]
    transition_state: str
    reference: float  # kcal/mol


def species(symbols: list[str] | str, positions: list, charge: float, spin: float) -> dict:
    return {"symbols": symbols, "positions": positions, "charge": round(charge), "spin": round(spin)}


def read_dbh24() -> tuple[dict[str, dict], list[Barrier]]:
    """ASE's copy: the geometries of Zheng, Zhao and Truhlar (2007), with their barriers of 2009."""

    def short(name: str) -> str:
        return name.removeprefix("dbh24_")

    molecules = {
        short(name): species(data["symbols"], data["positions"], data["charge"], sum(data["magmoms"] or [0]))
        for name, data in dbh24.data.items()
    }
    barriers = [
        Barrier(
            [short(name) for name in reaction[side]], short(reaction["tst"]), dbh24.data[reaction["tst"]][key]
        )
        for reaction in dbh24.dbh24_reaction_list.values()
        for side, key in (("initial", "Vf"), ("final", "Vb"))
    ]
    return molecules, barriers


def read_file(path: Path) -> tuple[dict[str, dict], list[Barrier]]:
    """A JSON file in the form that barriers.py describes."""
    data = json.loads(path.read_text(encoding="utf-8"))
    molecules = {
        name: species(entry["symbols"], entry["positions"], entry["charge"], entry["multiplicity"] - 1)
        for name, entry in data["species"].items()
    }
    barriers = []
    for reaction in data["reactions"]:
        shares = zip(reaction["species"], reaction["coefficients"], strict=True)
        reactants = [name for name, share in shares for _ in range(-round(share))]
        barriers.append(Barrier(reactants, reaction["transition_state"], reaction["barrier"]))
    return molecules, barriers
