"""Results side by side, as in the paper's Figure 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from deeds.analysis import figures
from deeds.analysis.congestion import binding_outages
from deeds.analysis.cycles import cycles_of
from deeds.analysis.labels import total_unit
from deeds.analysis.result import Result, read_result
from deeds.analysis.words import amount, counted, money, percent, printable, seconds, size
from deeds.cases.model.problem import Problem


def read_labelled(paths: Sequence[Path]) -> dict[str, Result]:
    """Results by the shortest kind of name that tells their files apart."""
    for labels in ([path.stem for path in paths], [str(path) for path in paths]):
        if len(set(labels)) == len(paths):
            break
    else:
        labels = [f"{i + 1}: {path.stem}" for i, path in enumerate(paths)]
    return {printable(label): read_result(path) for label, path in zip(labels, paths, strict=True)}


def measures(result: Result, problem: Problem | None) -> dict[str, float | None]:
    """What a comparison shows, by label. None where the result does not say."""
    portions = {
        "load curtailed, MWh": figures.curtailed_load(result, problem),
        "load shifted, MWh": figures.shifted_load(result, problem),
        "renewables curtailed, MWh": figures.curtailed_renewables(result, problem),
    }
    storage = figures.storage_use(result, problem)
    cycles = cycles_of(result)
    secured = problem and problem.contingencies and result.flows
    return {
        "welfare": result.welfare,
        "generation cost": result.generation_cost,
        "cost of breaches": result.breaches["cost"] if result.breaches else None,
        "certified gap": result.gap,
        "peak load, MW": figures.peak_load(result),
        **{label: portion.mwh if portion else None for label, portion in portions.items()},
        "storage discharged, MWh": round(storage.discharged_mwh, 4) if storage else None,
        "binding outages": len({row.outage for row in binding_outages(result, problem)}) if secured else None,
        "cycles": len(cycles) or None,
        "cycles past the deadline": sum(cycle["source"] != "plan" for cycle in cycles) if cycles else None,
        "messages": result.messages.get("count"),
        "message bytes": result.messages.get("bytes"),
        "time": result.timing.get("wall_s"),
        "simulated time": result.timing.get("simulated_s"),
        "network time": result.timing.get("network_s"),
    }


_FORMATS = {
    "welfare": money,
    "generation cost": money,
    "cost of breaches": money,
    "certified gap": percent,
    "messages": "{:,.0f}".format,
    "message bytes": size,
    "time": seconds,
    "simulated time": seconds,
    "network time": seconds,
}
_WITH_CHANGE = ("welfare", "generation cost", "peak load, MW")


@dataclass(frozen=True)
class Comparison:
    """A column per result. Changes are against the first."""

    labels: list[str]
    rows: dict[str, list[str]]

    def __str__(self) -> str:
        table = [["", *self.labels], *([name, *cells] for name, cells in self.rows.items())]
        table = [[printable(cell) for cell in row] for row in table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join(
            "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in table
        )


def _foresight(result: Result) -> str:
    if not (operation := result.operation):
        return "-"
    return "hindsight" if operation.get("hindsight") else counted(operation["lookahead"], "step")


def compare(results: Mapping[str, Result]) -> Comparison:
    solved = [(result, figures.problem_of(result)) for result in results.values()]
    rows = {
        "problem": [result.name or "-" for result, _ in solved],
        "algorithm": [result.algorithm for result, _ in solved],
        "status": [result.status + " with BREACHES" * bool(result.breaches) for result, _ in solved],
        "foresight": [_foresight(result) for result, _ in solved],
        "grid, MW": [
            "continuous" if result.continuous else f"{result.step_mw:g}" if result.step_mw else "-"
            for result, _ in solved
        ],
        "money is": [total_unit(problem) or "-" for _, problem in solved],
    }
    columns = [measures(result, problem) for result, problem in solved]
    for name in columns[0]:
        first, *others = values = [column[name] for column in columns]
        show = _FORMATS.get(name, amount)
        rows[name] = ["-" if value is None else show(value) for value in values]
        if name in _WITH_CHANGE and first is not None and others:
            changes = [None if value is None else round(value - first, 6) + 0.0 for value in others]
            rows[f"  change in {name}"] = [
                "",
                *("-" if change is None else "+" * (change > 0) + show(change) for change in changes),
            ]
    return Comparison(list(results), {name: cells for name, cells in rows.items() if set(cells) != {"-"}})
