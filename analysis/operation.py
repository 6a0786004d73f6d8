"""A result's `operation` field: how the schedule came about in live dispatch. Steps count from 1."""

from typing import Any, Literal, NotRequired, TypedDict, get_args

from deeds.analysis.shapes import Shape, fields, flag, list_of, map_of, number, one_of, positive, text, whole
from deeds.cases.live.changes import NO_CHANGES, Changes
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
    kept: NotRequired[bool]
    """Whether the plan before stood without a solve, as it reached the last step and nothing had changed."""
    priced: NotRequired[bool]
    """Whether it was solved with priced shortage, as no schedule was found without."""
    gap: NotRequired[float | None]
    plan: NotRequired[Plan | None]


class Operation(TypedDict):
    lookahead: int
    apply: int
    deadline_s: float | None
    shortage_price: float | None
    overload_price: float | None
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
    unmet: NotRequired[list[dict[str, Any]]]
    """The `step` and `text` of each device's own constraint that a surprise made impossible."""
    hindsight: NotRequired[bool]
    """Whether this is one solve that knew all the actuals and events beforehand."""


def actuals_of(operation: Operation | None) -> Changes:
    return changes_from_dict(operation["actuals"]) if operation else NO_CHANGES


def cycle_faults(operation: Operation, horizon: int) -> list[str]:
    """The cycles must apply each step once, in order."""
    if operation.get("hindsight") and not operation["cycles"]:
        return []
    step, most = 1, min(operation["apply"], operation["lookahead"])
    for count, cycle in enumerate(operation["cycles"], 1):
        if cycle["step"] != step:
            return [f"cycle {count} starts at step {cycle['step']}, but step {step} was due"]
        if not 1 <= cycle["steps"] <= most:
            return [f"cycle {count} applies {cycle['steps']} steps, but may apply 1 to {most}"]
        step += cycle["steps"]
    return [f"the cycles apply {step - 1} steps of {horizon}"] * (step != horizon + 1)


def _actuals(value: Any, place: str) -> dict[str, Any]:
    with within(place):
        return changes_to_dict(changes_from_dict(value))


def _or_null(shape: Shape) -> Shape:
    return lambda value, place: None if value is None else shape(value, place)


_PLAN = fields({"generation": list_of(number), "load": list_of(number)}, {"price": list_of(number)})
_CYCLE = fields(
    dict.fromkeys(("step", "steps", "rounds", "solves"), whole)
    | {"source": one_of(*get_args(Source)), "seconds": number},
    {"warm": flag, "kept": flag, "priced": flag, "gap": number, "plan": _PLAN},
)
OPERATION = fields(
    {
        "lookahead": whole,
        "apply": whole,
        "deadline_s": _or_null(number),
        "shortage_price": _or_null(positive),
        "overload_price": _or_null(positive),
        "cycles": list_of(_CYCLE),
        "planned": map_of(map_of(list_of(_or_null(number))), text),
        "actuals": _actuals,
    },
    {"private_actuals": flag, "hindsight": flag, "updated": map_of(list_of(text))}
    | {"unmet": list_of(fields({"step": whole, "text": text}))},
)
