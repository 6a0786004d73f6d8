"""A result's `operation` field: how the schedule came about in live dispatch. Steps count from 1."""

from typing import Any, Literal, NotRequired, TypedDict, get_args

from deeds.analysis.shapes import fields, flag, list_of, map_of, number, one_of, positive, text, whole
from deeds.cases.live.changes import Changes
from deeds.cases.live.stored import changes_from_dict, changes_to_dict
from deeds.cases.remarks import within

Source = Literal["plan", "deadline", "last_plan"]
"""What was applied: a finished solve, the best that it had at the deadline, or the plan before."""


class Plan(TypedDict):
    """What a cycle's first solve expected at each step of its window, over all buses."""

    generation: list[float]
    load: list[float]
    price: NotRequired[list[float]]
    """The mean over the buses."""


class Cycle(TypedDict):
    step: int
    """The first that it applied."""
    steps: int
    source: Source
    """Of several solves, the worst."""
    seconds: float
    """Of several solves, the longest, as the deadline holds for each."""
    rounds: int
    solves: int
    """More than one if a surprise came within its steps, or if it had to price shortage."""
    warm: NotRequired[bool]
    """Whether it started from the prices of the cycle before."""
    gap: NotRequired[float | None]
    plan: NotRequired[Plan | None]


class Operation(TypedDict):
    lookahead: int
    apply: int
    deadline_s: float | None
    shortage_price: float
    overload_price: float
    """What breaches cost: the problem's prices, or the defaults."""
    cycles: list[Cycle]
    planned: dict[str, dict[str, list[float | None]]]
    """By kind, id and step: the MW in the last plan made before that step. Storage has its net discharge."""
    actuals: dict[str, Any]
    """From `changes_to_dict`. It holds the events of lines at least."""
    private_actuals: NotRequired[bool]
    """Whether the buses had actuals or events that the gatherer was not given."""
    updated: NotRequired[dict[str, list[str]]]
    """By kind, the ids of the devices whose owners sent updates."""


def actuals_of(operation: Operation) -> Changes:
    return changes_from_dict(operation["actuals"])


def _actuals(value: Any, place: str) -> dict[str, Any]:
    with within(place):
        return changes_to_dict(changes_from_dict(value))


def _number_or_null(value: Any, place: str) -> float | None:
    return None if value is None else number(value, place)


_PLAN = fields({"generation": list_of(number), "load": list_of(number)}, {"price": list_of(number)})
_CYCLE = fields(
    dict.fromkeys(("step", "steps", "rounds", "solves"), whole)
    | {"source": one_of(*get_args(Source)), "seconds": number},
    {"warm": flag, "gap": number, "plan": _PLAN},
)
OPERATION = fields(
    {
        "lookahead": whole,
        "apply": whole,
        "deadline_s": _number_or_null,
        "shortage_price": positive,
        "overload_price": positive,
        "cycles": list_of(_CYCLE),
        "planned": map_of(map_of(list_of(_number_or_null)), text),
        "actuals": _actuals,
    },
    {"private_actuals": flag, "updated": map_of(list_of(text))},
)
