"""The one check of the states that a user names: singlets by number from 0, and the triplet as "T1"."""

from numbers import Integral
from typing import Any

from ase_reks.errors import BadInput
from ase_reks.states import TRIPLET, State


def check_state(state: Any, count: int | None = None, *, name: str = "state", owner: str = "") -> int:
    """A singlet's number, as an int. `count` is how many `owner`, a method or calculator, has."""
    if is_triplet(state):
        raise BadInput(f"{name} cannot be {state!r} here, for lack of spin-orbit couplings: give a number")
    if isinstance(state, bool) or not isinstance(state, Integral) or int(state) < 0:
        raise BadInput(
            f"{name} is out of range: it must be a whole number from 0, the ground state, not {state!r}"
        )
    if count is not None and int(state) >= count:
        raise BadInput(
            f"the state is out of range: {owner or 'the calculator'} has {count}, counted from 0, "
            f"and no state {state}"
        )
    return int(state)


def check_label(state: Any, count: int | None = None, *, name: str = "state", owner: str = "") -> State:
    """As `check_state`, where the triplet may stand too."""
    if is_triplet(state):
        return TRIPLET
    if isinstance(state, str):
        raise BadInput(f"{name} must be a singlet's number, from 0, or {TRIPLET!r}, not {state!r}")
    return check_state(state, count, name=name, owner=owner)


def check_pair(states: Any, count: int | None = None) -> tuple[int, State]:
    """Two different states, the lower singlet first and the triplet last."""
    try:
        first, second = [states] if isinstance(states, str) else states
        pair = [check_label(first), check_label(second)]
    except (TypeError, ValueError):
        raise BadInput(
            f"states must be two state numbers such as (0, 1), or one and {TRIPLET!r}, not {states!r}"
        ) from None
    if pair[0] == pair[1]:
        raise BadInput(f"an intersection needs two different states, not {states!r}")
    singlets = sorted(check_state(state, count) for state in pair if state != TRIPLET)
    return singlets[0], singlets[1] if len(singlets) == 2 else TRIPLET


def is_triplet(state: Any) -> bool:
    return isinstance(state, str) and state.upper() == TRIPLET


def state_name(state: State) -> str:
    """Such as "S0" or "T1"."""
    return state if isinstance(state, str) else f"S{state}"
