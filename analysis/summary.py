"""The few lines that end a solve."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from deeds.analysis import figures
from deeds.analysis.congestion import binding_outages
from deeds.analysis.cycles import cycle_rows
from deeds.analysis.labels import bus_labels, price_unit, step_label, total_unit
from deeds.analysis.result import Result
from deeds.analysis.words import amount, counted, money, percent, printable, seconds, size
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import some

Row = tuple[str, str]

_MOST_BREACHES = 20
_VERDICTS = {
    "optimal": "optimal schedule",
    "feasible": "feasible schedule",
    "infeasible": "infeasible, no schedule exists",
    "not_found": "no schedule found, though one may exist",
}


def summary(result: Result) -> str:
    problem = figures.problem_of(result)
    rows = (f"  {label:<16} {value}" for label, value in summary_rows(result, problem))
    return "\n".join(map(printable, (headline(result, problem), *rows)))


def headline(result: Result, problem: Problem | None) -> str:
    facts = [result.algorithm]
    if problem:
        facts += [counted(len(problem.buses), "bus"), counted(problem.horizon, "step")]
    if result.continuous or result.step_mw:
        facts.append(decisions(result, problem))
    verdict = _VERDICTS[result.status]
    if result.breaches:
        verdict = f"schedule with {broken(result)}" + ", optimal at their prices" * (
            result.status == "optimal"
        )
    elif result.status == "infeasible" and (result.cause or {}).get("grid_only"):
        verdict = "infeasible on the grid, though a schedule may exist off it"
    if (operation := result.operation) and operation.get("hindsight"):
        verdict += ", with hindsight"
    elif operation:
        unmet = "schedule that BREAKS a device's constraint" if operation.get("unmet") else ""
        verdict = f"{unmet or verdict}, applied in {counted(len(operation['cycles']), 'cycle')}"
    return f"{result.name or 'result'}: {verdict} ({', '.join(facts)})"


def decisions(result: Result, problem: Problem | None) -> str:
    """In which numbers it was solved."""
    grid = f"{result.step_mw:g} MW grid" if result.step_mw else "-"
    if not result.continuous:
        return grid
    held = sum(map(problem.on_grid, problem.devices)) if problem else 0
    return f"continuous, {counted(held, 'generator')} on the {grid}" if held else "continuous"


def broken(result: Result) -> str:
    """As in "BREACHES of the balance"."""
    kinds = {"shortage": "the balance", "overload": "line limits"}
    return "BREACHES of " + " and ".join(
        words for key, words in kinds.items() if (result.breaches or {}).get(key)
    )


def summary_rows(result: Result, problem: Problem | None) -> list[Row]:
    parts = (_cause, breach_rows, _money, _devices, _network, cycle_rows, _caveats)
    return [*(row for part in parts for row in part(result, problem)), *_run(result)]


def _cause(result: Result, problem: Problem | None) -> Iterator[Row]:
    if cause := result.cause:
        yield "cause", cause["text"]
        if cause.get("missing_mw"):
            yield "missing", f"about {amount(cause['missing_mw'])} MW at the worst step"
        if cause.get("steps"):
            yield "steps", _steps(cause["steps"], problem, 12)
        for key, label in (("lines", "lines"), ("outages", "outages"), ("ramps", "ramps or zones")):
            if cause.get(key):
                yield label, some(cause[key], 12)


def _steps(steps: list[int], problem: Problem | None, most: int) -> str:
    """Timestamps are long, so fewer of them are shown."""
    return some([step_label(problem, step) for step in steps], 3 if problem and problem.timestamps else most)


def _at(steps: list[int], problem: Problem | None) -> str:
    return f"at step{'s' * (len(steps) > 1)} {_steps(steps, problem, 6)}"


def _in_all(value: float, problem: Problem | None) -> str:
    return f"{money(value)} {total_unit(problem)}".rstrip()


def breach_rows(result: Result, problem: Problem | None) -> Iterator[Row]:
    """A row for each bus or line, the largest first."""
    if not result.breaches:
        return
    names = bus_labels(problem) if problem else {}
    places: dict[Row, dict[int, float]] = defaultdict(dict)
    for bus, series in result.breaches["shortage"].items():
        for t in np.flatnonzero(series).tolist():
            kind = "shortage" if series[t] > 0 else "surplus"
            places[kind, f"bus {names.get(bus, bus)}"][t + 1] = abs(series[t])
    for row in result.breaches["overload"]:
        outage = "" if row["outage"] is None else f" with {row['outage']} out"
        places["overload", f"line {row['line']}{outage}"][row["step"]] = row["mw"]
    largest = sorted(places.items(), key=lambda place: -max(place[1].values()))
    for (kind, place), mw in largest[:_MOST_BREACHES]:
        most = "up to " * (len(mw) > 1) + amount(max(mw.values()))
        yield kind, f"{place}: {most} MW {_at(sorted(mw), problem)}"
    if rest := largest[_MOST_BREACHES:]:
        yield "more breaches", f"{len(rest):,} smaller ones; `deeds export` lists them all"
    yield "cost of breaches", f"{_in_all(result.breaches['cost'], problem)}, counted in the welfare"


def _money(result: Result, problem: Problem | None) -> Iterator[Row]:
    if result.welfare is not None:
        yield "welfare", _in_all(result.welfare, problem)
    if result.generation_cost is not None:
        basis = (
            f" (costs are per {problem.costs_per})" if problem and total_unit(problem) != "per step" else ""
        )
        yield "generation cost", _in_all(result.generation_cost, problem) + basis
    if result.bound is not None and result.status != "infeasible":
        gap = "" if result.gap is None else f" (gap {percent(result.gap)} of the cost)"
        yield "bound", _in_all(result.bound, problem) + gap
    if result.continuous and (prices := [price for row in (result.prices or {}).values() for price in row]):
        ends = dict.fromkeys(money(round(price, 4) + 0.0) for price in (min(prices), max(prices)))
        yield "prices", f"{' to '.join(ends)} {price_unit(problem)}"


def _devices(result: Result, problem: Problem | None) -> Iterator[Row]:
    if (peak := figures.peak_load(result)) is not None:
        yield "peak load", f"{amount(peak)} MW"
    for label, portion, whole in (
        ("load curtailed", figures.curtailed_load(result, problem), "of the forecast"),
        ("load shifted", figures.shifted_load(result, problem), "of the forecast"),
        ("renewables", figures.curtailed_renewables(result, problem), "of what was available"),
    ):
        if portion:
            verb = " curtailed" * (label == "renewables")
            yield label, f"{amount(round(portion.mwh, 9))} MWh{verb} ({percent(portion.share)} {whole})"
    if use := figures.storage_use(result, problem):
        parts = {"charged": use.charged_mwh, "discharged": use.discharged_mwh}
        parts |= {"spilled": use.spilled_mwh} if round(use.spilled_mwh, 4) else {}
        yield "storage", ", ".join(f"{amount(round(mwh, 4) + 0.0)} MWh {verb}" for verb, mwh in parts.items())
        if use.both_ways:
            units = [f"{name} {_at(steps, problem)}" for name, steps in use.both_ways.items()]
            yield "both ways", f"charging and discharging at once: {some(units, 3)}"


def _network(result: Result, problem: Problem | None) -> Iterator[Row]:
    if line := figures.busiest_line(result, problem):
        share = "" if line.loading is None else f" ({percent(line.loading)} of its limit)"
        yield (
            "busiest line",
            f"{line.id}, {amount(line.mw)} MW at step {step_label(problem, line.step)}{share}",
        )
    if problem and problem.contingencies and result.flows:
        often = [
            name for name, _ in Counter(row.outage for row in binding_outages(result, problem)).most_common()
        ]
        yield (
            "binding outages",
            f"{len(often):,} of {len(problem.contingencies):,}" + f": {some(often)}" * bool(often),
        )
    if not result.continuous and (worst := max(map(abs, result.imbalance_mw or ()), default=0)):
        yield "imbalance", f"up to {amount(worst)} MW, from fixed units off the grid"


def _caveats(result: Result, problem: Problem | None) -> Iterator[Row]:
    for row in result.history:
        if (phase := row.get("phase") or "").startswith("claims "):
            bound = row.get("claimed_bound")
            detail = f", with welfare at most {money(bound)}" if isinstance(bound, int | float) else ""
            yield "not checked", f"{result.algorithm} {phase}{detail}"
    if result.interrupted and result.operation:
        yield "interrupted", "these are the steps that were applied so far"
    elif result.interrupted:
        yield "interrupted", "this is the best schedule so far" if result.schedule else "before any schedule"
    devices = problem.devices if problem else ()
    on_grid = not result.continuous or any(device.discrete for device in devices)
    if result.step_mw and on_grid and result.status in ("optimal", "infeasible"):
        yield "proof", f"holds on the {result.step_mw:g} MW grid{_way_off_the_grid(result, problem)}"
    if unsummed := sum(bool(agent.get("unsummed")) for agent in result.agents):
        yield "sent unsummed", f"figures of {counted(unsummed, 'bus')}; --sums-only forbids that"


def _way_off_the_grid(result: Result, problem: Problem | None) -> str:
    devices = problem.devices if problem else ()
    # Valve points and zones stay on the grid, and any other cost that is not convex is refused.
    applies = all(device.discrete or device.convex for device in devices)
    if result.continuous or not applies:
        return "; a finer --step may differ"
    return "; --continuous" + " with p-deeds" * (result.algorithm in ("r-deeds", "deeds")) + " solves off it"


def _run(result: Result) -> Iterator[Row]:
    count, volume, largest = (result.messages.get(key) for key in ("count", "bytes", "largest_bytes"))
    if count is not None and volume is not None and result.agents:
        yield "messages", f"{count:,}, {size(volume)}" + (f" (largest {size(largest)})" if largest else "")
        if (crossed := result.messages.get("crossed")) and crossed["count"] != count:
            yield "through broker", f"{crossed['count']:,}, {size(crossed['bytes'])}"
    if result.agents:
        backends = Counter(agent.get("backend") or "unknown" for agent in result.agents)
        hosts = counted(len({agent.get("host") for agent in result.agents}), "host")
        used = ", ".join(
            f"{name} ({n:,})" if len(backends) > 1 else name for name, n in backends.most_common()
        )
        yield "agents", f"{len(result.agents):,} on {hosts}, back end {used}"
    if result.recoveries:
        yield "recoveries", str(len(result.recoveries))
    if "wall_s" in result.timing:
        labels = {"startup_s": "start-up", "solve_s": "solving", "simulated_s": "simulated"}
        parts = [
            f"{label} {seconds(result.timing[key])}" for key, label in labels.items() if key in result.timing
        ]
        yield "time", seconds(result.timing["wall_s"]) + (f" ({', '.join(parts)})" if parts else "")
    if "network_s" in result.timing:
        yield "on the network", seconds(result.timing["network_s"]) + _delays(result.settings)


def _delays(settings: dict[str, Any]) -> str:
    units = {"latency_ms": "ms", "bandwidth_mbps": "Mbit/s"}
    usual = " and ".join(
        f"{value:g} {unit}"
        for key, unit in units.items()
        if isinstance(value := settings.get(key), int | float)
    )
    if settings.get("network_table"):
        return f" (modelled by a table of links{usual and f', others at {usual}'})"
    return usual and f" (modelled at {usual} a link)"
