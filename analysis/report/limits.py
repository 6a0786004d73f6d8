"""Limits that the schedule breaks at a price, and outages that bind."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from deeds.analysis.breaches import shortage_of
from deeds.analysis.congestion import BindingOutage, binding_outages
from deeds.analysis.excesses import CONTINUOUS_TOLERANCE_MW
from deeds.analysis.labels import bus_labels
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Section, View, by_step, columns, pages, short, step_axis, text
from deeds.analysis.result import Result
from deeds.analysis.words import amount, counted
from deeds.cases.model.problem import Floats, Problem

_OUTAGES_PER_PAGE = 12
_COLOURS = (charts.RED, charts.ORANGE, charts.PURPLE, charts.INK)


def breach_charts(result: Result, problem: Problem | None) -> list[Chart]:
    if not (result.breaches and problem):
        return []
    names = bus_labels(problem)
    shortage = {f"bus {names[bus]}": np.array(mw) for bus, mw in shortage_of(result.breaches).items()}
    overload: dict[str, Floats] = defaultdict(lambda: np.zeros(problem.horizon))
    for row in result.breaches["overload"]:
        outage = "" if row["outage"] is None else f" with {row['outage']} out"
        overload[f"{row['line']}{outage}"][row["step"] - 1] += row["mw"]
    kinds = (
        ("shortage", "Supply missing at a bus", shortage, "Below 0, a surplus is dumped."),
        (
            "overload",
            "Flow past a line's limit",
            overload,
            "Each outage counts by itself." * bool(problem.contingencies),
        ),
    )
    return [Chart(name, title, [_stacked(mw, problem)], caption) for name, title, mw, caption in kinds if mw]


def _stacked(places: dict[str, Floats], problem: Problem) -> View:
    ranked = sorted(places, key=lambda name: -np.abs(places[name]).sum())
    data = [
        columns(short(name), places[name], colour) for name, colour in zip(ranked, _COLOURS, strict=False)
    ]
    if rest := [places[name] for name in ranked[len(_COLOURS) :]]:
        # Shortage at one bus must not cancel surplus at another.
        sums = [
            columns(f"{len(rest):,} more", side(rest, 0).sum(axis=0), charts.GREY)
            for side in (np.maximum, np.minimum)
        ]
        data += charts.nonzero(*sums)
    return View(data, by_step(problem.horizon, "MW"))


def outage_section(result: Result, problem: Problem | None) -> Section:
    if not (problem and problem.contingencies and result.flows):
        return Section("Outages")
    pairs: dict[tuple[str, str], list[BindingOutage]] = defaultdict(list)
    for row in binding_outages(result, problem):
        pairs[row.outage, row.line].append(row)
    listed = counted(len(problem.contingencies), "outage")
    if not pairs:
        return Section("Outages", note=f"Of {listed}, none takes a line to its limit.")
    ranked = sorted(pairs.values(), key=lambda rows: -len(rows))
    views = [_outages(page, problem.horizon, label) for label, page in pages(ranked, _OUTAGES_PER_PAGE)]
    caption = "A mark is a step at which the outage would take the line to its emergency limit, or past it."
    height = 130 + 34 * min(len(ranked), _OUTAGES_PER_PAGE)
    chart = Chart("outages", "Binding outages", views, caption, wide=True, height=height)
    return Section("Outages", [chart], note=f"Binding: {len({outage for outage, _ in pairs}):,} of {listed}.")


def _outages(page: Sequence[list[BindingOutage]], horizon: int, label: str) -> View:
    data = []
    for name, past, colour in (("at the limit", False, charts.BLUE), ("past the limit", True, charts.RED)):
        marks = [
            (i, row)
            for i, rows in enumerate(page)
            for row in rows
            if (row.mw > row.limit + CONTINUOUS_TOLERANCE_MW) == past
        ]
        notes = [
            text(f"with {row.outage} out, {row.line} carries {amount(row.mw)} MW of {amount(row.limit)}")
            for _, row in marks
        ]
        data.append(
            {"type": "scatter", "mode": "markers", "name": name, "hovertext": notes, "hoverinfo": "text+x"}
            | {"x": [row.step for _, row in marks], "y": [i for i, _ in marks]}
            | {"marker": {"symbol": "square", "size": 8, "color": colour}}
        )
    labels = [f"{short(rows[0].outage, 12)} out,<br>{short(rows[0].line, 12)} full" for rows in page]
    y_axis = {
        "range": [len(page) - 0.5, -0.5],
        "tickvals": list(range(len(page))),
        "ticktext": labels,
        "zeroline": False,
    }
    return View(data, {"xaxis": step_axis(horizon), "yaxis": y_axis, "showlegend": True}, label)
