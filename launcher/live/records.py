"""What is kept of each solve whose steps were applied. Steps and cycles count from 0."""

import json
from dataclasses import field, replace
from typing import Any

from deeds.analysis.result import Schedule
from deeds.broker.configuration import Transcript
from deeds.launcher.gather import schedule_of
from deeds.protocol.messages.base import Vector, record
from deeds.protocol.messages.control import Recovery
from deeds.protocol.messages.cycles import Source
from deeds.protocol.messages.reports import Report, WindowReport

_ROW_KEYS = ("sender", "receiver", "round")


@record
class Effort:
    """Of one or more attempts that ran to their end."""

    solves: int = 0
    rounds: int = 0
    solve_s: float = 0.0
    simulated_s: float = 0.0
    network_s: float = 0.0
    traffic: str = "{}"
    """As `messages` in a result, in JSON."""
    recoveries: tuple[Recovery, ...] = ()

    def plus(self, transcript: Transcript, *, is_solve: bool) -> "Effort":
        rounds = max((row["round"] for row in transcript.traffic["by_round"]), default=0)
        reports = [agent.parcels[-1] for agent in transcript.buses.values()]
        return replace(
            self,
            solves=self.solves + is_solve,
            rounds=self.rounds + rounds,
            solve_s=self.solve_s + transcript.finished_at - transcript.ready_at,
            simulated_s=self.simulated_s + max(report.clock for report in reports),
            network_s=self.network_s + max(report.clock + report.lag for report in reports),
            traffic=json.dumps(added(json.loads(self.traffic), transcript.traffic), separators=(",", ":")),
            recoveries=self.recoveries + transcript.recoveries,
        )


@record
class Record:
    """A whole cycle, or the part of one up to a surprise."""

    cycle: int
    first: int
    steps: int
    """How many were applied."""
    end: int
    """The step after its plan's last."""
    ends_cycle: bool
    lines_out: tuple[str, ...]
    source: Source
    kept: bool
    """Whether the plan before stood, as nothing had changed."""
    priced: bool
    """Whether it was solved with priced shortage, for lack of a schedule without."""
    warm: bool
    is_valid: bool
    """Whether its whole plan balances and keeps the limits, by what was known."""
    is_finished: bool
    """Whether that plan comes from a solve that was not cut short."""
    is_optimal: bool
    gap: float | None
    bound: float | None
    """Of the window as it was posed."""
    welfare: float
    generation_cost: float
    breach_cost: float
    """Of the applied steps. The welfare is net of it."""
    shortage: dict[str, Vector] = field(default_factory=dict)
    """By bus."""
    shortage_mw: float
    """Missing or dumped, at the worst step."""
    overload_mw: float
    seconds: float
    effort: Effort
    reports: tuple[Report, ...]
    hosts: tuple[str, ...]
    pids: tuple[int, ...]

    @property
    def rounds(self) -> int:
        return self.effort.rounds

    @property
    def solves(self) -> int:
        return self.effort.solves

    @property
    def unmet(self) -> list[dict[str, Any]]:
        """At the applied steps."""
        found = (unmet for report in self.reports for unmet in window_of(report).unmet)
        return [vars(unmet) for unmet in found if unmet.step <= self.first + self.steps]

    def schedule(self) -> Schedule:
        return schedule_of(self.reports, slice(self.steps))

    def prices(self) -> dict[int, list[float]]:
        return {r.bus: r.prices[: self.steps].tolist() for r in self.reports if r.prices is not None}


def window_of(report: Report) -> WindowReport:
    assert report.window
    return report.window


def added(ours: Any, theirs: Any, name: str = "") -> Any:
    """Two counts of messages as one."""
    if ours is None or theirs is None:
        return theirs if ours is None else ours
    if isinstance(ours, dict):
        return {key: added(ours.get(key), theirs.get(key), key) for key in ours | theirs}
    if isinstance(ours, list):
        one, other = ({tuple(map(row.get, _ROW_KEYS)): row for row in rows} for rows in (ours, theirs))
        return [row for _, row in sorted(added(one, other).items())]
    return ours if name in _ROW_KEYS else max(ours, theirs) if name == "largest_bytes" else ours + theirs
