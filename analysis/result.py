"""The `deeds-result/1` file format."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Schedule:
    """MW by unit id and step, fixed units included."""

    generators: dict[str, list[float]]
    loads: dict[str, list[float]]


@dataclass(frozen=True, kw_only=True)
class Result:
    status: str
    algorithm: str
    name: str = ""
    welfare: float | None = None
    generation_cost: float | None = None
    bound: float | None = None
    schedule: Schedule | None = None
    flows: dict[str, list[float]] | None = None
    prices: dict[int, list[float]] | None = None
    imbalance_mw: list[float] | None = None
    step_mw: float | None = None
    cause: dict[str, Any] | None = None
    """Why there is no schedule: `text`, `steps`, `lines`, `ramps`."""
    agents: list[dict[str, Any]] = field(default_factory=list)
    messages: dict[str, Any] = field(default_factory=dict)
    timing: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    """The roots' progress messages in order, each with its `root`, without the fields that were None."""
    settings: dict[str, Any] = field(default_factory=dict)
    recoveries: list[dict[str, Any]] = field(default_factory=list)
    problem: dict[str, Any] | None = None
