"""What agents tell whoever gathers the result. None of it passes between buses."""

from dataclasses import field
from typing import Literal

from deeds.protocol.messages.base import Message, Vector, record

Status = Literal["optimal", "feasible", "infeasible", "not_found"]


@record
class Progress(Message):
    """Where a root's search stands. `welfare` is the best schedule's so far."""

    TYPE = "PROGRESS"
    phase: str
    welfare: float | None = None
    bound: float | None = None
    gap: float | None = None
    step: int | None = None
    omega: float | None = None
    feasible: bool | None = None


@record
class Cause:
    """Why an island has no schedule. Steps count from 1."""

    text: str
    steps: tuple[int, ...] = ()
    lines: tuple[str, ...] = ()
    outages: tuple[str, ...] = ()
    """The lines whose loss takes part in the proof."""
    missing_mw: float | None = None
    """At the worst step, in the schedule that leaves the least supply missing or dumped."""
    grid_only: bool = False
    """Whether it is proved only for decisions on the MW grid."""


@record
class Verdict:
    """A root's word on its island."""

    status: Status
    welfare: float | None = None
    generation_cost: float | None = None
    bound: float | None = None
    cause: Cause | None = None


@record
class StorageSchedule:
    charge: Vector
    discharge: Vector
    energy: Vector
    spill: Vector | None = None


@record
class Report(Message):
    """A bus's share of the result. Only a root has a verdict. Without a schedule, the maps are empty."""

    TYPE = "REPORT"
    bus: int
    parent: int | None
    backend: str
    generators: dict[str, Vector] = field(default_factory=dict)
    loads: dict[str, Vector] = field(default_factory=dict)
    storage: dict[str, StorageSchedule] = field(default_factory=dict)
    links: dict[str, Vector] = field(default_factory=dict)
    shortage: Vector | None = None
    """MW of supply missing at the bus. A surplus that it dumps is negative."""
    sum_parent: int | None = None
    """Its parent in the tree that carried the sums, if that is not the pseudo-tree."""
    unsummed: tuple[str, ...] = ()
    """What of the bus's own went up the tree unsummed: its "injection", its "response"."""
    prices: Vector | None = None
    binding_ramps: tuple[str, ...] = ()
    """The generators here whose ramps or zones take part in a proof of infeasibility."""
    verdict: Verdict | None = None
