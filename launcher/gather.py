"""Puts the buses' reports together as a result. Every kind of run ends here, and nothing is optimised."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, TypeVar

import numpy as np

from deeds.agents.algorithms import ON_CONTEXT
from deeds.agents.settings import Settings
from deeds.analysis.breaches import settled
from deeds.analysis.coupling import network_faults
from deeds.analysis.devices import link_injections
from deeds.analysis.flows import imbalance, line_flows
from deeds.analysis.result import OPTIMAL_GAP, SUCCESSES, Result, Schedule
from deeds.analysis.verify import verify
from deeds.broker.configuration import Transcript
from deeds.cases.errors import RunError
from deeds.cases.model.network import neighbours_of
from deeds.cases.model.problem import KINDS, Floats, Problem
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.remarks import some
from deeds.protocol.codec import decode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Progress, Report, Verdict
from deeds.protocol.session import Parcel

M = TypeVar("M", bound=Message)
_WORST_FIRST = ("infeasible", "not_found", "feasible", "optimal")


def gather(network: Problem, settings: Settings, transcript: Transcript, started_at: float) -> Result:
    """Needs public data only, and checks all that it can: the tree, the balance and the lines."""
    buses = {bus: transcript.buses[bus] for bus in network.buses}
    reports = reports_of(network, transcript)
    verdicts = [report.verdict for report in reports.values() if report.verdict]
    status = min((verdict.status for verdict in verdicts), key=_WORST_FIRST.index)
    found = status in SUCCESSES
    result = Result(
        name=network.name,
        status=status,
        algorithm=str(settings.algorithm),
        step_mw=network.step_mw,
        bound=None if status == "infeasible" else _total(verdict.bound for verdict in verdicts),
        cause=None if found else _cause(status, verdicts, reports.values()),
        agents=[agent_row(network, reports[bus], agent.host, agent.pid) for bus, agent in buses.items()],
        messages=transcript.traffic,
        history=[_history(p, reports[bus]) for bus, agent in buses.items() for p in agent.parcels[:-1]],
        settings=settings.recorded(),
        recoveries=[asdict(recovery) for recovery in transcript.recoveries],
        interrupted=transcript.interrupted,
        problem=problem_to_dict(network),
    )
    if found:
        result = _with_schedule(result, network, reports, verdicts)
        # Each tree proves a gap against its own cost, and those may add up to more.
        is_open = result.gap is None or result.gap > OPTIMAL_GAP
        if result.status == "optimal" and network.continuous and is_open:
            result = replace(result, status="feasible")
    timing = {
        "wall_s": time.time() - started_at,
        "startup_s": max(0.0, transcript.ready_at - started_at),
        "solve_s": transcript.finished_at - transcript.ready_at,
        "simulated_s": max(agent.parcels[-1].clock for agent in buses.values()),
    }
    if settings.network():
        timing["network_s"] = max(agent.parcels[-1].clock + agent.parcels[-1].lag for agent in buses.values())
    return replace(result, timing={name: round(seconds, 6) for name, seconds in timing.items()})


def reports_of(network: Problem, transcript: Transcript) -> dict[int, Report]:
    """By bus. Raises RunError unless they cover the horizon, and describe a pseudo-tree."""
    reports = {bus: _read(Report, transcript.buses[bus].parcels[-1]) for bus in network.buses}
    _check_reports(network, reports)
    return reports


def agent_row(network: Problem, report: Report, host: str, pid: int) -> dict[str, Any]:
    return (
        {"bus": report.bus, "parent": report.parent, "host": host, "pid": pid, "backend": report.backend}
        | ({} if report.sum_parent is None else {"sum_parent": report.sum_parent})
        | ({"unsummed": list(report.unsummed)} if network.continuous or report.unsummed else {})
    )


def schedule_of(reports: Iterable[Report], steps: slice = slice(None)) -> Schedule:
    tables: dict[str, dict[str, Any]] = {kind.key: {} for kind in KINDS}
    for report in reports:
        for key, table in report.schedule(steps).items():
            tables[key] |= table
    return Schedule(**tables)


def completed(result: Result, problem: Problem) -> Result:
    """For whoever holds the whole problem: checks every constraint, and puts the problem in the result."""
    if faults := verify(problem, result):
        result = _rejected(result, faults)
    return with_problem(result, problem)


def with_problem(result: Result, problem: Problem) -> Result:
    if schedule := result.schedule:
        tables = {kind.key: getattr(schedule, kind.key) for kind in KINDS}
        schedule = Schedule(
            **{key: {d.id: rows[d.id] for d in getattr(problem, key)} for key, rows in tables.items()}
        )
    return replace(result, schedule=schedule, problem=problem_to_dict(problem))


def _read(kind: type[M], parcel: Parcel) -> M:
    try:
        message = decode(parcel.name, parcel.body)
    except ProtocolError as error:
        raise RunError(f"bus {parcel.sender} sent {error}") from None
    if not isinstance(message, kind):
        raise RunError(f"bus {parcel.sender} sent {parcel.name} where {kind.__name__} was due")
    return message


def _history(parcel: Parcel, report: Report) -> dict[str, Any]:
    known = {name: value for name, value in vars(_read(Progress, parcel)).items() if value is not None}
    figures: dict[str, float] = known.pop("figures", {})
    return {"root" if report.parent is None else "bus": parcel.sender} | known | figures


def _check_reports(network: Problem, reports: Mapping[int, Report]) -> None:
    for bus, report in reports.items():
        series: list[Floats | None] = [
            *report.generators.values(),
            *report.loads.values(),
            *report.links.values(),
        ]
        series += [values for store in report.storage.values() for values in vars(store).values()]
        series += [report.prices, report.shortage]
        if any(values is not None and len(values) != network.horizon for values in series):
            raise RunError(f"bus {bus} reported values for other than {network.horizon} steps")
        if report.bus != bus or (report.parent is None) != (report.verdict is not None):
            raise RunError(f"bus {bus} reported for another bus, or a verdict where none was due")
    if fault := tree_fault(network, {bus: report.parent for bus, report in reports.items()}):
        raise RunError(f"the buses built no pseudo-tree: {fault}")


def tree_fault(network: Problem, parents: Mapping[int, int | None]) -> str | None:
    """In a pseudo-tree, every edge is a line or link, and each of those joins a bus to an ancestor."""
    neighbours = neighbours_of(network)
    children: dict[int | None, list[int]] = {bus: [] for bus in (None, *parents)}
    for bus, parent in parents.items():
        if parent is not None and parent not in neighbours[bus]:
            return f"no line joins bus {bus} to its parent {parent}"
        children[parent].append(bus)
    entered: dict[int, int] = {}
    left: dict[int, int] = {}
    stack = children[None]
    while stack:
        if (bus := stack[-1]) in entered:
            left[stack.pop()] = len(left)
        else:
            entered[bus] = len(entered)
            stack += children[bus]
    if len(entered) < len(parents):
        return "the parents form a cycle"
    for one, other in ((bus, end) for bus, ends in neighbours.items() for end in sorted(ends)):
        # An ancestor is entered before its descendants, and left after them.
        if (entered[one] < entered[other]) == (left[one] < left[other]):
            return f"the line from bus {one} to bus {other} joins two branches"
    return None


def _total(values: Iterable[float | None]) -> float | None:
    """Over the islands. Not known unless it is known for each."""
    total = sum(math.inf if value is None else value for value in values)
    return total if math.isfinite(total) else None


def _cause(status: str, verdicts: list[Verdict], reports: Iterable[Report]) -> dict[str, Any] | None:
    causes = [verdict.cause for verdict in verdicts if verdict.status == status and verdict.cause]
    if not causes:
        return None
    missing = [cause.missing_mw or 0 for cause in causes]
    further = {
        "outages": [outage for cause in causes for outage in cause.outages],
        "missing_mw": sum(missing),
        "grid_only": all(cause.grid_only for cause in causes),
    }
    return {
        "text": "; ".join(dict.fromkeys(cause.text for cause in causes)),
        "steps": sorted({step for cause in causes for step in cause.steps}),
        "lines": [line for cause in causes for line in cause.lines],
        "ramps": [generator for report in reports for generator in report.binding_ramps],
    } | {key: value for key, value in further.items() if value}


def _with_schedule(
    result: Result, network: Problem, reports: Mapping[int, Report], verdicts: list[Verdict]
) -> Result:
    shortage = {bus: report.shortage for bus, report in reports.items() if report.shortage is not None}
    injection, breaches = settled(network, injections_of(network, reports), shortage)
    if faults := network_faults(network, injection):
        return _rejected(result, faults)
    prices = {bus: report.prices.tolist() for bus, report in reports.items() if report.prices is not None}
    return replace(
        result,
        welfare=_total(verdict.welfare for verdict in verdicts),
        generation_cost=_total(verdict.generation_cost for verdict in verdicts),
        schedule=schedule_of(reports.values()),
        flows=line_flows(network, injection),
        imbalance_mw=imbalance(network, injection),
        prices=prices or None,
        breaches=breaches,
    )


def injections_of(network: Problem, reports: Mapping[int, Report]) -> dict[int, Floats]:
    nothing = np.zeros(network.horizon)
    injection: dict[int, Floats] = {
        bus: sum(report.generators.values(), nothing)
        - sum(report.loads.values(), nothing)
        + sum(store.discharge - store.charge for store in report.storage.values())
        for bus, report in reports.items()
    }
    for link in network.links:
        if (sent := reports[link.bus].links.get(link.id)) is None:
            raise RunError(f"bus {link.bus} reported nothing for its link {link.id}")
        for bus, mw in link_injections(link, sent):
            injection[bus] += mw
    return injection


def _rejected(result: Result, faults: list[str]) -> Result:
    """An iterative method may well stop short, and its history and message counts are still worth having."""
    text = f"the buses returned a schedule that fails its check: {some(faults, 3)}"
    if result.algorithm in ON_CONTEXT:
        raise RunError(text)
    nothing: dict[str, Any] = dict.fromkeys(
        ("welfare", "generation_cost", "bound", "schedule", "flows", "prices", "imbalance_mw", "breaches")
    )
    cause = {"text": text, "steps": [], "lines": [], "ramps": []}
    return replace(result, status="not_found", cause=cause, **nothing)
