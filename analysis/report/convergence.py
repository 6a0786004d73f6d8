"""How the search went: the bound and the best schedule, or R-DEEDS's ω."""

from collections import defaultdict

from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Json, View, axis, series
from deeds.analysis.result import Result

_SMALLEST_GAP = 1e-9


def convergence_charts(result: Result) -> list[Chart]:
    """Each island has a root and a search of its own, and so a view."""
    islands: dict[str, list[Json]] = defaultdict(list)
    for row in result.history:
        islands[f"island of bus {row.get('root')}"].append(row)
    kinds = (
        ("convergence", "Bound and best schedule", _welfare, "No schedule's welfare can pass the bound."),
        ("gap", "Certified gap", _gap, "The bound less the best welfare, over the generation cost."),
        ("omega", "Penalty weight ω by iteration", _omega, "Dotted lines part the windows."),
    )
    found = []
    for name, title, draw, caption in kinds:
        drawn = {label: draw(rows) for label, rows in islands.items()}
        if views := [View(view.data, view.layout, label) for label, view in drawn.items() if view]:
            found.append(Chart(name, title, views, caption, wide=name == "omega"))
    return found


def _course(rows: list[Json], key: str) -> tuple[list[float], list[float], Json]:
    """Where the rows that have `key` lie, their values, and the axis."""
    clock = next((name for name in ("round", "time_s") if all(row.get(name) is not None for row in rows)), "")
    known = [
        (row[clock] if clock else i + 1, row[key]) for i, row in enumerate(rows) if row.get(key) is not None
    ]
    title = {"round": "round", "time_s": "seconds", "": "report"}[clock]
    return [x for x, _ in known], [y for _, y in known], axis(title, rangemode="tozero")


def _welfare(rows: list[Json]) -> View | None:
    at, bounds, x_axis = _course(rows, "bound")
    found_at, welfares, _ = _course(rows, "welfare")
    if len(bounds) + len(welfares) < 2 or not bounds:
        return None
    if welfares:
        found_at, welfares = [*found_at, max(at[-1], found_at[-1])], [*welfares, welfares[-1]]
    data = [
        series("bound", bounds, charts.ORANGE, at, shape="hv"),
        series("best schedule", welfares, charts.BLUE, found_at, shape="hv") | {"mode": "lines+markers"},
    ]
    y_axis = axis("welfare", tickformat=",~r" if abs(bounds[-1]) < 1e4 else ",.0f")
    # The first bounds may be so loose that they would flatten all the rest.
    if welfares and 0 < (reach := 6 * (bounds[-1] - min(welfares))) < max(bounds) - bounds[-1]:
        y_axis["range"] = [min(welfares) - reach / 10, bounds[-1] + reach]
    return View(data, {"xaxis": x_axis, "yaxis": y_axis, "showlegend": True})


def _gap(rows: list[Json]) -> View | None:
    at, gaps, x_axis = _course(rows, "gap")
    if max(gaps, default=0) <= _SMALLEST_GAP:
        return None
    data = [series("gap, %", [100 * gap for gap in gaps], charts.GREEN, at, shape="hv")]
    return View(data, {"xaxis": x_axis, "yaxis": axis("% of the generation cost", rangemode="tozero")})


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
            | {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": 7}}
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
