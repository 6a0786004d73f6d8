"""Puts a live run's records together as one result, whose schedule is what was applied."""

import json
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from deeds.agents.settings import Settings
from deeds.analysis.breaches import breach_cost, settled
from deeds.analysis.flows import imbalance, line_flows
from deeds.analysis.operation import Cycle, Operation, Plan
from deeds.analysis.result import OPTIMAL_GAP, Result, Schedule
from deeds.analysis.verify import verify
from deeds.cases.errors import RunError
from deeds.cases.live.changes import Changes, Event
from deeds.cases.live.stored import changes_to_dict
from deeds.cases.model.problem import KINDS, Floats, Problem
from deeds.cases.model.window import cut
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.remarks import some
from deeds.launcher.gather import agent_row, injections_of, with_problem
from deeds.launcher.live.records import Record, added, window_of
from deeds.launcher.live.terms import Terms, breach_prices
from deeds.protocol.messages.reports import Report

_BEST_FIRST = ("plan", "deadline", "last_plan")


def result_of(
    network: Problem,
    settings: Settings,
    terms: Terms,
    records: Iterable[Record],
    started_at: float,
    actuals: Changes | None = None,
) -> Result:
    """Needs public data only. A run that was stopped has a result for the steps that it applied."""
    run = _Run(network)
    for record in records:
        run.add(record)
    last = run.last
    steps = last.first + last.steps if last else 0
    timing = {"wall_s": time.time() - started_at, **run.seconds}
    if not settings.network():
        del timing["network_s"]
    result = Result(
        name=network.name,
        status="feasible" if last and not run.unmet else "not_found",
        algorithm=str(settings.algorithm),
        step_mw=network.step_mw,
        messages=run.traffic,
        timing={name: round(seconds, 6) for name, seconds in timing.items()},
        settings=settings.recorded(),
        recoveries=run.recoveries,
        interrupted=steps < network.horizon,
        problem=problem_to_dict(cut(network, 0, steps) if last else network),
    )
    if not last:
        cause = {"text": "interrupted before the first step", "steps": [], "lines": [], "ramps": []}
        return replace(result, cause=cause)
    result = replace(
        _with_schedule(result, cut(network, 0, steps), run),
        agents=[agent_row(network, *row) for row in zip(last.reports, last.hosts, last.pids, strict=True)],
        operation=_operation(network, terms, run, actuals),
    )
    return _with_proof(result, run) if steps == network.horizon else result


def finished(result: Result, problem: Problem) -> Result:
    """As `completed`. What a surprise made impossible is in the result, and is no fault of the run."""
    if not result.operation:
        return with_problem(result, problem)
    if result.interrupted:
        return with_problem(result, cut(problem, 0, sum(row["steps"] for row in result.operation["cycles"])))
    if not result.operation.get("unmet") and (faults := verify(problem, result)):
        raise RunError(f"the buses applied a schedule that fails its check: {some(faults, 3)}")
    return with_problem(result, problem)


class _Run:
    """Takes the records one by one, and holds only what the result needs of them."""

    def __init__(self, network: Problem) -> None:
        self._network = network
        self.last: Record | None = None
        self.tables: dict[str, dict[str, Any]] = {kind.key: {} for kind in KINDS}
        self.planned: dict[str, dict[str, list[float | None]]] = defaultdict(lambda: defaultdict(list))
        self.injection = {bus: np.zeros(network.horizon) for bus in network.buses}
        self.shortage: dict[int, Floats] = defaultdict(lambda: np.zeros(network.horizon))
        self.prices: dict[int, list[float]] = defaultdict(list)
        self.cycles: list[Cycle] = []
        self.events: list[Event] = []
        self.unmet: list[dict[str, Any]] = []
        self.recoveries: list[dict[str, Any]] = []
        self.traffic: dict[str, Any] = {}
        self.seconds = dict.fromkeys(("solve_s", "simulated_s", "network_s"), 0.0)
        self.welfare = self.cost = 0.0
        """The welfare is that of the devices alone."""
        self.is_overloaded = False
        self.proof: tuple[float, bool] | None = None
        """The bound and the optimality of a first solve that covered the horizon, while its plan stands."""

    def add(self, record: Record) -> None:
        self._add_schedule(record)
        self._add_planned(record)
        self._add_row(record)
        before = set(self.last.lines_out if self.last else ())
        changed = sorted(before ^ set(record.lines_out))
        self.events += [Event(record.first, "lines", name, name not in before) for name in changed]
        self.unmet += record.unmet
        effort = record.effort
        self.recoveries += [asdict(recovery) | {"cycle": record.cycle + 1} for recovery in effort.recoveries]
        self.traffic = added(self.traffic, json.loads(effort.traffic))
        self.seconds = {name: seconds + getattr(effort, name) for name, seconds in self.seconds.items()}
        self.welfare += record.welfare + record.breach_cost
        self.cost += record.generation_cost
        self.is_overloaded |= record.overload_mw > 0
        if not self.last and record.end == self._network.horizon and not record.priced:
            self.proof = None if record.bound is None else (record.bound, record.is_optimal)
        elif not record.kept:
            self.proof = None
        self.last = record

    def _add_schedule(self, record: Record) -> None:
        part = slice(record.first, record.first + record.steps)
        for key, table in vars(record.schedule()).items():
            for name, row in table.items():
                if isinstance(row, list):
                    self.tables[key].setdefault(name, []).extend(row)
                    continue
                store = self.tables[key].setdefault(name, {})
                # Only a window with an inflow has a spill.
                for series in store | row:
                    store.setdefault(series, [0.0] * record.first).extend(
                        row.get(series, [0.0] * record.steps)
                    )
        window = cut(self._network, record.first, record.end - record.first)
        for bus, mw in injections_of(window, {report.bus: report for report in record.reports}).items():
            self.injection[bus][part] = mw[: record.steps]
        for name, mw in record.shortage.items():
            self.shortage[int(name)][part] = mw
        for bus, prices in record.prices().items():
            self.prices[bus] += prices

    def _add_planned(self, record: Record) -> None:
        last = self.last
        before = _megawatts(last.reports) if last and last.end > record.first else {}
        for (key, name), mw in _megawatts(record.reports).items():
            first = before[key, name].item(last.steps) if last and before else None
            self.planned[key][name] += [first, *mw[1 : record.steps].tolist()]

    def _add_row(self, record: Record) -> None:
        if self.last and self.last.cycle == record.cycle:
            row = self.cycles[-1]
            row["steps"] += record.steps
            row["rounds"] += record.rounds
            row["solves"] += record.solves
            row["source"] = max(row["source"], record.source, key=_BEST_FIRST.index)
            row["seconds"] = max(row["seconds"], round(record.seconds, 6))
            row["kept"], row["priced"] = row["kept"] and record.kept, row["priced"] or record.priced
            return
        self.cycles.append(
            Cycle(
                step=record.first + 1,
                steps=record.steps,
                source=record.source,
                seconds=round(record.seconds, 6),
                rounds=record.rounds,
                solves=record.solves,
                warm=record.warm,
                kept=record.kept,
                priced=record.priced,
                gap=record.gap,
                plan=None if record.kept or record.source == "last_plan" else _plan(record),
            )
        )


def _megawatts(reports: tuple[Report, ...]) -> dict[tuple[str, str], Floats]:
    return {
        (kind.key, name): entry.discharge - entry.charge if kind.key == "storage" else entry
        for report in reports
        for kind in KINDS
        for name, entry in getattr(report, kind.key).items()
    }


def _plan(record: Record) -> Plan:
    def rounded(values: Any) -> list[float]:
        return [round(value, 4) for value in (np.zeros(record.end - record.first) + values).tolist()]

    reports = record.reports
    plan = Plan(
        generation=rounded(sum(mw for report in reports for mw in report.generators.values())),
        load=rounded(sum(mw for report in reports for mw in report.loads.values())),
    )
    if prices := [report.prices for report in reports if report.prices is not None]:
        plan["price"] = rounded(np.mean(prices, axis=0))
    return plan


def _with_schedule(result: Result, network: Problem, run: _Run) -> Result:
    steps, lines, prices = network.horizon, Changes(events=tuple(run.events)), breach_prices(network)
    if run.shortage:
        network = replace(network, shortage_price=prices["shortage_price"])
    if run.is_overloaded:
        network = replace(network, overload_price=prices["overload_price"])
    devices = {bus: mw[:steps] for bus, mw in run.injection.items()}
    shortage = {bus: mw[:steps] for bus, mw in run.shortage.items()}
    injection, breaches = settled(network, devices, shortage, lines)
    return replace(
        result,
        welfare=run.welfare - breach_cost(network, breaches),
        generation_cost=run.cost,
        schedule=Schedule(**run.tables),
        flows=line_flows(network, injection, lines),
        imbalance_mw=imbalance(network, injection, lines),
        prices={bus: row for bus, row in run.prices.items() if len(row) == steps} or None,
        breaches=breaches,
    )


def _operation(network: Problem, terms: Terms, run: _Run, actuals: Changes | None) -> Operation:
    assert run.last
    known = actuals or Changes()
    events = (*(event for event in known.events if event.kind != "lines"), *run.events)
    updated: dict[str, list[str]] = defaultdict(list)
    for report in run.last.reports:
        for kind, names in window_of(report).updated.items():
            updated[kind] += names
    prices = breach_prices(network)
    return Operation(
        lookahead=terms.lookahead,
        apply=terms.apply,
        deadline_s=terms.deadline_s,
        shortage_price=prices["shortage_price"],
        overload_price=prices["overload_price"],
        cycles=run.cycles,
        planned={key: dict(table) for key, table in run.planned.items()},
        actuals=changes_to_dict(Changes(known.series, events)),
        private_actuals=actuals is None,
        updated=dict(updated),
        unmet=run.unmet,
    )


def _with_proof(result: Result, run: _Run) -> Result:
    """Only a plan for the whole horizon that stood to its end has a bound on what really happened."""
    if not run.proof or run.unmet or result.welfare is None:
        return result
    bound, is_optimal = run.proof
    result = replace(result, bound=max(bound, result.welfare))
    is_closed = result.gap is not None and result.gap <= OPTIMAL_GAP
    return replace(result, status="optimal") if is_optimal and is_closed else result
