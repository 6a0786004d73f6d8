"""Results side by side, as in the paper's Figure 2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from deeds.analysis.figures import demand, problem_of
from deeds.analysis.result import Result, read_result
from deeds.analysis.words import amount, money, percent, printable, seconds, size


def read_labelled(paths: Sequence[Path]) -> dict[str, Result]:
    """Results by the shortest kind of name that tells their files apart."""
    for labels in ([path.stem for path in paths], [str(path) for path in paths]):
        if len(set(labels)) == len(paths):
            break
    else:
        labels = [f"{i + 1}: {path.stem}" for i, path in enumerate(paths)]
    return {printable(label): read_result(path) for label, path in zip(labels, paths, strict=True)}


def measures(result: Result) -> dict[str, float | None]:
    """What a comparison shows, by label. None where the result does not say."""
    load = demand(result, problem_of(result))
    return {
        "welfare": result.welfare,
        "generation cost": result.generation_cost,
        "certified gap": result.gap,
        "peak load, MW": load.peak_mw if load else None,
        "load curtailed, MWh": load.curtailed_mwh if load else None,
        "messages": result.messages.get("count"),
        "message bytes": result.messages.get("bytes"),
        "time": result.timing.get("wall_s"),
        "simulated time": result.timing.get("simulated_s"),
    }


_FORMATS = {
    "welfare": money,
    "generation cost": money,
    "certified gap": percent,
    "messages": "{:,.0f}".format,
    "message bytes": size,
    "time": seconds,
    "simulated time": seconds,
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


def compare(results: Mapping[str, Result]) -> Comparison:
    rows = {
        "problem": [result.name or "-" for result in results.values()],
        "algorithm": [result.algorithm for result in results.values()],
        "status": [result.status for result in results.values()],
        "grid, MW": [f"{result.step_mw:g}" if result.step_mw else "-" for result in results.values()],
    }
    columns = [measures(result) for result in results.values()]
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
