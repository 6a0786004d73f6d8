"""What agents tell whoever gathers the result. None of it passes between buses."""

from dataclasses import field
from typing import Any, Literal

from deeds.protocol.messages.base import IntVector, Matrix, Message, Vector, record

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
    figures: dict[str, float] | None = None
    """An algorithm's own, such as residuals."""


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
class Duals:
    """Prices of coupling constraints, divided by each step's weight. Their meaning is the algorithm's."""

    values: Matrix
    """[step, constraint]"""
    keys: IntVector | None = None
    """Which constraints those are."""


@record
class Unmet:
    """A device's own constraint that it can no longer meet. Steps count from 1 over the whole horizon."""

    step: int
    text: str


@record
class WindowReport:
    """What a report adds in live dispatch. With the schedule, it is all that the bus carries on."""

    first: int
    """The window's first step, from 0."""
    held: int
    """For how many steps the bus's data stays true, up to one more than those to apply."""
    is_unchanged: bool = False
    """Whether the data is still what the last plan assumed."""
    updates: int = 0
    """A checksum of the owner's updates."""
    updated: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By kind, the devices that they change."""
    owed: dict[str, Vector] = field(default_factory=dict)
    """By load that shifts: the MWh that it is still to get, after each step."""
    cyclic_start: dict[str, float] = field(default_factory=dict)
    """By cyclic store: the MWh with which it began, and must end."""
    past_prices: Vector | None = None
    """Of the day before `first`."""
    duals: Duals | None = None
    unmet: tuple[Unmet, ...] = ()
    money: Matrix | None = None
    """At a root: [welfare or generation cost, step] of its tree's devices."""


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
    window: WindowReport | None = None

    def schedule(self, steps: slice) -> dict[str, dict[str, Any]]:
        """By kind and id, in lists as in a result."""
        tables = {"generators": self.generators, "loads": self.loads, "links": self.links}
        storage = {
            name: {key: values[steps].tolist() for key, values in vars(store).items() if values is not None}
            for name, store in self.storage.items()
        }
        lists = {
            key: {name: mw[steps].tolist() for name, mw in table.items()} for key, table in tables.items()
        }
        return {**lists, "storage": storage}
