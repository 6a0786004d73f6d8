"""The gatherer's part in a live run, without I/O: reports in, and a record or another order out.

A cycle starts with a plain solve. Without a schedule it is solved again with priced shortage, and failing
that, or at the deadline, the buses follow their last plan. A plan that reaches the horizon's end stands
until something changes. Nothing here optimises, and all of it follows from the last record.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from deeds.agents.settings import Settings
from deeds.analysis.result import SUCCESSES
from deeds.broker.configuration import Transcript
from deeds.cases.errors import InputError, RunError
from deeds.cases.live.changes import Event
from deeds.cases.model.problem import Floats, Problem
from deeds.cases.remarks import quoted, some, suggestion
from deeds.launcher.gather import injections_of, reports_of
from deeds.launcher.live import settling
from deeds.launcher.live.records import Effort, Record, window_of
from deeds.launcher.live.terms import Terms, breach_prices
from deeds.launcher.live.wiring import Wirings
from deeds.protocol.logs import log
from deeds.protocol.messages.cycles import CycleOrder, Handover, Mode, Source
from deeds.protocol.messages.reports import Report

Orders = tuple[CycleOrder, dict[int, Handover]]
Reports = Mapping[int, Report]


@dataclass
class _Attempts:
    """How far the present step has got."""

    mode: Mode | None = None
    is_keeping: bool = False
    """Whether the last plan is followed only on condition that nothing has changed."""
    is_late: bool = False
    effort: Effort = field(default_factory=Effort)


class Cycles:
    def __init__(self, network: Problem, settings: Settings, terms: Terms) -> None:
        self._network, self._settings, self._terms = network, settings, terms
        self._wirings = Wirings(network, settings.algorithm, needs_ptdfs=terms.needs_ptdfs)
        self._is_p_deeds = settings.algorithm == "p-deeds"
        """Only it starts warm, and solves with priced shortage."""
        self._events: dict[int, list[Event]] = {}
        for event in terms.line_events:
            self._events.setdefault(event.step, []).append(event)
        self._switched: dict[str, bool] = {}
        """By line: whether a caller has taken it out, until a record holds that."""
        self._tree: tuple[str, ...] | None = None
        """The lines that were out when the buses built their tree, if all of them have one."""
        self._last: Record | None = None
        self._now = _Attempts()
        self._order: CycleOrder
        self.first = 0
        """The first step that has not been applied."""

    def restore(self, record: Record) -> None:
        self._last, self.first, self._now = record, record.first + record.steps, _Attempts()

    def fault(self) -> None:
        self._tree = None

    def miss_deadline(self) -> bool:
        """Whether there is a plan to fall back on. The next order then does so."""
        if self._last_plan_runs:
            self._now.mode, self._now.is_keeping = "last_plan", False
        return self._last_plan_runs

    def set_line(self, name: str, in_service: bool) -> None:
        """From the next order on."""
        if name not in (lines := [line.id for line in self._network.lines]):
            raise InputError(f"no line has the id {quoted(name)}{suggestion(name, lines)}")
        self._switched[name] = not in_service

    def hold(self) -> Orders:
        """The buses only tell their owners what was applied. Their reports are not for `take`."""
        source = self._last.source if self._last else None
        order = CycleOrder(mode="publish", cycle=0, first=self.first, steps=0, apply=0, last_source=source)
        return order, self._handovers(order)

    def order(self) -> Orders | None:
        """None once every step has been applied. It may be asked again, and the latest counts."""
        first, terms, last, now = self.first, self._terms, self._last, self._now
        if first == self._network.horizon:
            return None
        out = self._lines_out()
        if now.mode is None or (now.is_keeping and last and out != last.lines_out):
            now.is_keeping = bool(last and last.is_finished and terms.keep_plan and self._may_stand(out))
            now.mode = "last_plan" if now.is_keeping else "plan"
        steps = min(terms.lookahead, self._network.horizon - first)
        if now.mode == "last_plan":
            steps = max(last.end - first, 1) if last else 1
        apply = min(terms.apply - first % terms.apply, steps)
        is_warm = last is not None and terms.warm_start
        has_duals = last and out == last.lines_out and last.priced == (now.mode == "shortage")
        self._order = CycleOrder(
            mode=now.mode,
            cycle=first // terms.apply,
            first=first,
            steps=steps,
            apply=next((k for k in range(1, apply) if first + k in self._events), apply),
            lines_out=out,
            new_tree=out != self._tree,
            warm="" if not is_warm else "duals" if has_duals else "prices",
            shortage_price=breach_prices(self._network)["shortage_price"] if now.mode == "shortage" else None,
            is_late=now.is_late,
            last_plan_runs=self._last_plan_runs,
            last_source=last.source if last else None,
        )
        if self._order.new_tree:
            self._tree = None  # The attempt may be dropped with the tree half built.
        return self._order, self._handovers(self._order)

    def take(self, transcript: Transcript, seconds: float) -> Record | None:
        """The answer to the latest order. None means that the step needs another one."""
        order, now = self._order, self._now
        reports = reports_of(self._wirings.network(order, order.steps), transcript)
        _require_window(order, reports)
        self._tree = order.lines_out
        now.effort = now.effort.plus(transcript, is_solve=order.mode != "last_plan")
        statuses = {report.verdict.status for report in reports.values() if report.verdict}
        is_unchanged = all(window_of(report).is_unchanged for report in reports.values())
        is_cut_short = order.is_late or (transcript.interrupted and not statuses <= {"optimal", "infeasible"})
        if now.is_keeping and not is_unchanged:
            now.mode, now.is_keeping = "plan", False
            return None
        record = None
        if statuses <= {"optimal", "feasible"}:
            record = self._record(transcript, reports, seconds, is_unchanged, is_cut_short)
        if order.mode != "last_plan" and is_unchanged and self._last_plan_is_better(record):
            now.mode, now.is_keeping = "last_plan", not is_cut_short
            return None
        if record is None:
            self._try_further(is_interrupted=is_cut_short and not order.is_late)
            return None
        self._switched = {
            name: out for name, out in self._switched.items() if out != (name in order.lines_out)
        }
        self.restore(record)
        return record

    @property
    def _last_plan_runs(self) -> bool:
        return self._last is not None and self._last.end > self.first

    def _lines_out(self) -> tuple[str, ...]:
        out = dict.fromkeys(self._last.lines_out if self._last else (), True)
        out |= {event.id: event.out for event in self._events.get(self.first, ())} | self._switched
        return tuple(sorted(name for name in out if out[name]))

    def _handovers(self, order: CycleOrder) -> dict[int, Handover]:
        reports = {report.bus: report for report in self._last.reports} if self._last else {}
        wirings = self._wirings.by_bus(order)
        return {bus: Handover(last=reports.get(bus), wiring=wirings.get(bus)) for bus in self._network.buses}

    def _may_stand(self, out: tuple[str, ...]) -> bool:
        """Whether the last plan covers all that is left, and holds unless an owner has sent an update."""
        last = self._last
        if not last or not last.is_valid or last.end < self._network.horizon or out != last.lines_out:
            return False
        return all(window_of(report).held > last.steps for report in last.reports)

    def _last_plan_is_better(self, record: Record | None) -> bool:
        last = self._last
        if not last or not self._may_stand(self._order.lines_out):
            return False
        if record is None:
            return True
        if self._network.overload_price or any(r.shortage is not None for r in last.reports + record.reports):
            return False  # The devices' money is then not the whole welfare.
        return bool(_money(last.reports)[0, last.steps :].sum() > _money(record.reports)[0].sum())

    def _try_further(self, *, is_interrupted: bool) -> None:
        now = self._now
        was_priced = self._network.shortage_price and self._is_p_deeds
        if is_interrupted:
            now.is_late = not self.miss_deadline()
        elif self._order.mode == "last_plan":
            raise RunError("the buses did not follow their last plan")
        else:
            now.mode = "shortage" if self._order.mode == "plan" and not was_priced else "last_plan"

    def _record(
        self, transcript: Transcript, reports: Reports, seconds: float, is_unchanged: bool, is_cut_short: bool
    ) -> Record | None:
        """None if the steps fail their check."""
        order, last, kept = self._order, self._last, self._now.is_keeping
        steps = min(order.apply, *(window_of(report).held for report in reports.values()))
        is_solved = order.mode != "last_plan"
        whole = injections_of(self._wirings.network(order, order.steps), reports)
        settlement = (settling.of_plan if is_solved else settling.of_last_plan)(
            self._wirings.network(order, steps),
            {bus: mw[:steps] for bus, mw in whole.items()},
            {bus: report.shortage[:steps] for bus, report in reports.items() if report.shortage is not None},
        )
        if settlement.faults:
            log.warning("schedule refused", step=order.first + 1, faults=some(settlement.faults, 3))
            return None
        source: Source = "deadline" if is_cut_short else "plan"
        if not is_solved:
            source = "plan" if kept else "last_plan"
        stands = bool(last and is_unchanged and order.last_plan_runs and order.lines_out == last.lines_out)
        welfare, cost = _money(tuple(reports.values()))[:, :steps].sum(axis=1).tolist()
        end, shortage = order.first + steps, list(settlement.shortage.values())
        bound, gap = _bound_and_gap(reports)
        return Record(
            cycle=order.cycle,
            first=order.first,
            steps=steps,
            end=order.first + order.steps,
            ends_cycle=end % self._terms.apply == 0 or end == self._network.horizon,
            lines_out=order.lines_out,
            source=source,
            kept=kept,
            priced=order.mode == "shortage",
            warm=is_solved and bool(order.warm) and (self._is_p_deeds or order.mode == "shortage"),
            is_valid=is_solved or bool(stands and last and last.is_valid),
            is_finished=source == "plan" or bool(not is_solved and stands and last and last.is_finished),
            is_optimal=all(r.verdict.status == "optimal" for r in reports.values() if r.verdict),
            gap=gap,
            bound=bound,
            welfare=welfare - settlement.cost,
            generation_cost=cost,
            breach_cost=settlement.cost,
            shortage={str(bus): mw for bus, mw in settlement.shortage.items()},
            shortage_mw=float(np.abs(shortage).sum(axis=0).max()) if shortage else 0.0,
            overload_mw=settlement.overload_mw,
            seconds=seconds,
            effort=self._now.effort,
            reports=tuple(reports.values()),
            hosts=tuple(transcript.buses[bus].host for bus in reports),
            pids=tuple(transcript.buses[bus].pid for bus in reports),
        )


def _require_window(order: CycleOrder, reports: Reports) -> None:
    for bus, report in reports.items():
        window, verdict = report.window, report.verdict
        if not window or window.first != order.first or window.held < 1:
            raise RunError(f"bus {bus} did not report on the window from step {order.first + 1}")
        has_money = window.money is not None and window.money.shape == (2, order.steps)
        if has_money != bool(verdict and verdict.status in SUCCESSES):
            raise RunError(f"bus {bus} reported no totals for its schedule, or some where none were due")


def _money(reports: tuple[Report, ...]) -> Floats:
    return np.asarray(np.sum([money for r in reports if (money := window_of(r).money) is not None], axis=0))


def _bound_and_gap(reports: Reports) -> tuple[float | None, float | None]:
    verdicts = [report.verdict for report in reports.values() if report.verdict]
    sums = np.array([(v.bound, v.welfare, v.generation_cost) for v in verdicts], np.float64).sum(axis=0)
    if not np.isfinite(sums).all():
        return None, None
    bound, welfare, cost = sums.tolist()
    return bound, max(bound - welfare, 0.0) / max(abs(cost), 1.0)
