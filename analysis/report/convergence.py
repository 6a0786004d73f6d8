"""How the search went: the bound and the best schedule, R-DEEDS's ω, or an algorithm's own figures."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from deeds.analysis.labels import bus_labels, total_unit
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Json, View, axis, series
from deeds.analysis.result import Result
from deeds.cases.model.problem import Problem

_SMALLEST_GAP = 1e-9
_MOST_TICKS = 7
_MOST_FIGURES = 12
_MOST_POINTS = 2000
_COMMON = ("root", "bus", "phase", "round", "time_s", "step", "welfare", "bound", "gap", "omega", "feasible")


def convergence_charts(result: Result, problem: Problem | None) -> list[Chart]:
    """Each island has a root and a search of its own, and so a view."""
    islands: dict[str, list[Json]] = defaultdict(list)
    names = bus_labels(problem) if problem else {}
    for row in result.history:
        who = next((bus for key in ("root", "bus") if isinstance(bus := row.get(key), int)), -1)
        islands[f"{'island of ' * ('bus' not in row)}bus {names.get(who, who)}"].append(row)
    cost = max(abs(result.generation_cost or 0), 1)
    kinds: tuple[tuple[str, str, Callable[[list[Json]], View | None], str], ...] = (
        (
            "convergence",
            "Bound and best schedule",
            partial(_welfare, cost=cost, unit=total_unit(problem)),
            "No schedule's welfare can pass the bound.",
        ),
        ("gap", "Gap", partial(_gap, cost=cost), "A line ends where its gap closes."),
        ("omega", "Penalty weight ω by iteration", _omega, "Dotted lines separate the windows."),
    )
    own = dict.fromkeys(key for row in result.history for key in row if key not in _COMMON)
    for key in list(own)[:_MOST_FIGURES]:
        kinds += (("own-figure", key.replace("_mw", " in MW").replace("_", " "), partial(_own, key=key), ""),)
    found = []
    for name, title, draw, caption in kinds:
        drawn = {label: draw(rows) for label, rows in islands.items()}
        if views := [View(view.data, view.layout, label) for label, view in drawn.items() if view]:
            found.append(Chart(name, title, views, caption, wide=name == "omega"))
    return found


def _history(rows: list[Json], key: str) -> tuple[list[float], list[float], Json]:
    """Where the rows that have `key` lie, their values, and the axis."""
    clock = next((name for name in ("round", "time_s") if all(row.get(name) is not None for row in rows)), "")
    known = [
        (row[clock] if clock else i + 1, row[key]) for i, row in enumerate(rows) if row.get(key) is not None
    ]
    title = {"round": "round", "time_s": "seconds", "": "report"}[clock]
    return [x for x, _ in known], [y for _, y in known], axis(title, rangemode="tozero")


def _welfare(rows: list[Json], cost: float, unit: str) -> View | None:
    at, bounds, x_axis = _history(rows, "bound")
    found_at, welfares, _ = _history(rows, "welfare")
    if len(bounds) + len(welfares) < 2 or not bounds:
        return None
    if welfares:
        found_at, welfares = [*found_at, max(at[-1], found_at[-1])], [*welfares, welfares[-1]]
    data = [
        series("bound", bounds, charts.ORANGE, at, shape="hv"),
        series("best schedule", welfares, charts.BLUE, found_at, shape="hv") | {"mode": "lines+markers"},
    ]
    y_axis = axis(f"welfare, money {unit}".rstrip(), tickformat=",~r" if abs(bounds[-1]) < 1e4 else ",.0f")
    # The first bounds may be so loose that they would flatten all the rest.
    if (
        welfares
        and 0 < (reach := max(6 * (bounds[-1] - min(welfares)), cost / 50)) < max(bounds) - bounds[-1]
    ):
        y_axis["range"] = [min(welfares) - reach / 10, bounds[-1] + reach]
    return View(data, {"xaxis": x_axis, "yaxis": y_axis, "showlegend": True})


def _gap(rows: list[Json], cost: float) -> View | None:
    at, bounds, x_axis = _history(rows, "bound")
    welfares = _history(rows, "welfare")[1]
    if not welfares or len(bounds) < 2 or max(bounds) - welfares[-1] <= _SMALLEST_GAP * cost:
        return None

    def shown(gaps: list[float]) -> list[float | None]:
        return [100 * gap if gap > _SMALLEST_GAP else None for gap in gaps]

    excess = [(bound - welfares[-1]) / cost for bound in bounds]
    certified_at, certified, _ = _history(rows, "gap")
    data = [
        series("bound over the final welfare", shown(excess), charts.ORANGE, at, shape="hv"),
        series("certified gap", shown(certified), charts.BLUE, certified_at, shape="hv"),
    ]
    y_axis = _log_axis("% of the generation cost", [gap for line in data for gap in line["y"] if gap])
    return View(data, {"xaxis": x_axis, "yaxis": y_axis, "showlegend": True})


def _own(rows: list[Json], key: str) -> View | None:
    """On a log axis if it is never negative and spans orders of magnitude, as a residual does."""
    at, values, x_axis = _history([row for row in rows if type(row.get(key)) in (int, float)], key)
    points = [(x, y) for x, y in zip(at, values, strict=True) if abs(y) < 1e300]
    if len(points) < 2:
        return None
    points = [*points[: -1 : math.ceil(len(points) / _MOST_POINTS)], points[-1]]
    sizes = [y for _, y in points if y > 1e-300]
    is_log = bool(sizes) and min(y for _, y in points) >= 0 and max(sizes) > 100 * min(sizes)
    line = series(
        "", [None if is_log and not y else y for _, y in points], charts.BLUE, [x for x, _ in points]
    )
    return View([line], {"xaxis": x_axis, "yaxis": _log_axis("", sizes) if is_log else axis("")})


def _log_axis(title: str, values: list[float]) -> Json:
    """With a few evenly spread ticks. Plotly's own crowd together below each power of ten."""
    low, high = math.log10(min(values)) - 0.4, math.log10(max(values)) + 0.4
    digits = (1, 2, 5) if high - low <= 2.4 else (1,)
    powers = range(math.floor(low), math.ceil(high) + 1)
    ticks = [digit * 10.0**power for power in powers for digit in digits]
    ticks = [tick for tick in ticks if low <= math.log10(tick) <= high]
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]
    labels = [f"{tick:,g}".replace("e-0", "e-") for tick in ticks]
    return axis(title, type="log", range=[low, high], tickvals=ticks, ticktext=labels, hoverformat=".3~g")


def _omega(rows: list[Json]) -> View | None:
    tried = [row for row in rows if None not in (row.get("omega"), row.get("feasible"))]
    if not tried:
        return None
    line = series("ω", [row["omega"] for row in tried], charts.GREY, width=1)
    data = [line | {"mode": "lines", "showlegend": False, "hoverinfo": "skip"}]
    for name, feasible, colour, symbol in (
        ("feasible", True, charts.BLUE, "circle"),
        ("infeasible", False, charts.RED, "x"),
    ):
        marks = {i + 1: row for i, row in enumerate(tried) if row["feasible"] == feasible}
        data.append(
            series(name, [row["omega"] for row in marks.values()], colour, list(marks))
            | {
                "mode": "markers",
                "cliponaxis": False,
                "marker": {"color": colour, "symbol": symbol, "size": 7},
            }
            | {"hovertext": [f"window from step {row.get('step', 1)}" for row in marks.values()]}
        )
    dotted = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
    shapes = [
        dotted | {"x0": i + 0.5, "x1": i + 0.5, "line": {"color": charts.GREY, "dash": "dot", "width": 1}}
        for i in range(1, len(tried))
        if tried[i].get("step") != tried[i - 1].get("step")
    ]
    y_axis = axis("ω", rangemode="tozero")
    return View(
        data, {"xaxis": axis("iteration"), "yaxis": y_axis, "shapes": shapes[:200], "showlegend": True}
    )
