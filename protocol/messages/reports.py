"""What agents tell whoever gathers the result. None of it passes between buses."""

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


@record
class Verdict:
    """A root's word on its island."""

    status: Status
    welfare: float | None = None
    generation_cost: float | None = None
    bound: float | None = None
    cause: Cause | None = None


@record
class Report(Message):
    """A bus's share of the result. Only a root has a verdict. Without a schedule, both maps are empty."""

    TYPE = "REPORT"
    bus: int
    parent: int | None
    backend: str
    generators: dict[str, Vector]
    loads: dict[str, Vector]
    prices: Vector | None = None
    binding_ramps: tuple[str, ...] = ()
    """The generators here whose ramps or zones take part in a proof of infeasibility."""
    verdict: Verdict | None = None
