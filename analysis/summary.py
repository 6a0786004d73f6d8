"""The few lines that end a solve."""

from collections import Counter
from collections.abc import Iterator

from deeds.analysis.figures import busiest_line, demand, problem_of
from deeds.analysis.result import Result
from deeds.analysis.words import amount, counted, money, percent, printable, seconds, size
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import some

Row = tuple[str, str]

_VERDICTS = {
    "optimal": "optimal schedule",
    "feasible": "feasible schedule",
    "infeasible": "infeasible, no schedule exists",
    "not_found": "no schedule found, though one may exist",
}


def summary(result: Result) -> str:
    problem = problem_of(result)
    rows = (f"  {label:<17}{value}" for label, value in summary_rows(result, problem))
    return "\n".join(map(printable, (headline(result, problem), *rows)))


def headline(result: Result, problem: Problem | None) -> str:
    facts = [result.algorithm]
    if problem:
        facts += [counted(len(problem.buses), "bus"), counted(problem.horizon, "step")]
    if result.step_mw:
        facts.append(f"{result.step_mw:g} MW grid")
    return f"{result.name or 'result'}: {_VERDICTS[result.status]} ({', '.join(facts)})"


def summary_rows(result: Result, problem: Problem | None) -> list[Row]:
    return [*_cause(result), *_money(result), *_power(result, problem), *_run(result)]


def _cause(result: Result) -> Iterator[Row]:
    if result.cause:
        yield "cause", result.cause["text"]
        for key, label in (("steps", "steps"), ("lines", "lines"), ("ramps", "ramps or zones")):
            if result.cause.get(key):
                yield label, some(result.cause[key], 12)


def _money(result: Result) -> Iterator[Row]:
    if result.welfare is not None:
        yield "welfare", money(result.welfare)
    if result.generation_cost is not None:
        yield "generation cost", money(result.generation_cost)
    if result.bound is not None and result.status != "infeasible":
        gap = "" if result.gap is None else f" (gap {percent(result.gap)} of the cost)"
        yield "bound", money(result.bound) + gap


def _power(result: Result, problem: Problem | None) -> Iterator[Row]:
    if load := demand(result, problem):
        yield "peak load", f"{amount(load.peak_mw)} MW"
        if load.curtailed_mwh is not None and load.curtailed_share is not None:
            share = percent(load.curtailed_share)
            yield "load curtailed", f"{amount(round(load.curtailed_mwh, 9))} MWh ({share} of the forecast)"
    if line := busiest_line(result, problem):
        share = "" if line.loading is None else f" ({percent(line.loading)} of its limit)"
        yield "busiest line", f"{line.id}, {amount(line.mw)} MW at step {line.step}{share}"
    if worst := max(map(abs, result.imbalance_mw or ()), default=0):
        yield "imbalance", f"up to {amount(worst)} MW, from fixed units off the grid"


def _run(result: Result) -> Iterator[Row]:
    count, volume, largest = (result.messages.get(key) for key in ("count", "bytes", "largest_bytes"))
    if count is not None and volume is not None and result.agents:
        yield "messages", f"{count:,}, {size(volume)}" + (f" (largest {size(largest)})" if largest else "")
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
