"""What summaries, comparisons and reports say of the cycles of live dispatch."""

from collections.abc import Iterator
from statistics import median

from deeds.analysis.operation import Cycle, actuals_of
from deeds.analysis.result import Result
from deeds.analysis.verify import updated_devices
from deeds.analysis.words import amount, counted, seconds
from deeds.cases.live.changes import outages_in_words
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import some

SOURCES = {
    "plan": "a finished plan",
    "deadline": "the best schedule at the deadline",
    "last_plan": "the last plan's next step",
}


def cycles_of(result: Result) -> list[Cycle]:
    return result.operation["cycles"] if result.operation else []


def cycle_rows(result: Result, problem: Problem | None) -> Iterator[tuple[str, str]]:
    if not (operation := result.operation):
        return
    if cycles := operation["cycles"]:
        ahead = counted(operation["lookahead"], "step")
        yield "cycles", f"{len(cycles):,}, each looking {ahead} ahead and applying {operation['apply']:,}"
        times, deadline = [cycle["seconds"] for cycle in cycles], operation["deadline_s"]
        limit = f" (deadline {deadline:g} s)" if deadline else ""
        yield "cycle time", f"median {seconds(median(times))}, longest {seconds(max(times))}{limit}"
        if rounds := _rounds(cycles):
            yield "rounds", rounds
    for source, label in (("deadline", "cut short"), ("last_plan", "no plan in time")):
        if late := [number for number, cycle in enumerate(cycles, 1) if cycle["source"] == source]:
            yield label, f"cycle{'s' * (len(late) > 1)} {some(late, 6)} applied {SOURCES[source]}"
    priced = [number for number, cycle in enumerate(cycles, 1) if cycle.get("priced")]
    if priced and result.algorithm != "p-deeds":
        which = f"{len(priced):,} of {counted(len(cycles), 'cycle')} ({some(priced, 6)})"
        yield "by p-deeds", f"{which}, where {result.algorithm} gave no valid plan"
    actuals = actuals_of(operation)
    if names := list(dict.fromkeys(series.id for series in actuals.series)):
        yield "actuals", f"for {some(names)}"
    if problem and (outages := outages_in_words(actuals, problem.horizon)):
        yield "events", some(outages, 4)
    if updated := updated_devices(result):
        yield "owners' updates", f"for {some(updated)}"
    if unmet := operation.get("unmet"):
        yield "NOT MET", some([f"{row['text']} (step {row['step']})" for row in unmet], 3)


def _rounds(cycles: list[Cycle]) -> str:
    """The mean of a solve that ran to its end."""
    cycles = [cycle for cycle in cycles if cycle["source"] == "plan"]
    parts = []
    for warm, start in ((False, "from a cold start"), (True, "from the last prices")):
        alike = [cycle for cycle in cycles if cycle["rounds"] and bool(cycle.get("warm")) == warm]
        if solves := sum(cycle["solves"] for cycle in alike):
            parts.append(f"{amount(sum(cycle['rounds'] for cycle in alike) / solves)} {start}")
    return f"a solve: {', '.join(parts)}" if parts else ""
