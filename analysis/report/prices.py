"""Prices by step and bus, and their parts."""

import numpy as np

from deeds.analysis.congestion import PriceParts, price_parts
from deeds.analysis.cycles import cycles_of
from deeds.analysis.figures import is_whole
from deeds.analysis.labels import bus_labels, price_unit
from deeds.analysis.report import charts
from deeds.analysis.report.charts import (
    Chart,
    View,
    axis,
    by_step,
    columns,
    rounded,
    series,
    short,
    step_axis,
)
from deeds.analysis.result import Result
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Floats, Problem


def price_charts(result: Result, problem: Problem | None) -> list[Chart]:
    if not (prices := result.prices) or not any(prices.values()):
        return []
    horizon = max(map(len, prices.values()))
    buses = sorted(bus for bus in prices if len(prices[bus]) == horizon)
    names = {bus: str(bus) for bus in buses} | (bus_labels(problem) if problem else {})
    table, unit = np.array([prices[bus] for bus in buses]), f"money {price_unit(problem)}"
    shaded = {"fill": "tonexty", "fillcolor": "rgba(0,114,178,0.12)"}
    spread = [
        series("lowest", rounded(table.min(axis=0)), charts.SKY),
        series("highest", rounded(table.max(axis=0)), charts.RED) | shaded,
        series("median", rounded(np.median(table, axis=0)), charts.INK),
    ]
    maps = [_map("price", table, [names[bus] for bus in buses], unit)]
    found = [
        Chart(
            "prices",
            "Range over the buses",
            [View(spread, by_step(horizon, unit))],
            _meaning(result, problem),
        ),
        Chart(
            "bus-prices",
            "By bus",
            maps,
            f"In {unit}, undiscounted. Colours span the 1st to the 99th percentile.",
        ),
    ]
    if len(parts := price_parts(result, problem)) > 1:
        parts = dict(sorted(parts.items()))
        congestion = np.array([part.congestion for part in parts.values()])
        maps.append(_map("congestion", congestion, [names[bus] for bus in parts], unit))
        views = [_parts(names[bus], part, unit) for bus, part in parts.items()]
        caption = (
            "Energy is the price at the reference bus of the island, and congestion is the rest. "
            "This opens at the bus with the most congestion."
        )
        shown = int(np.abs(congestion).sum(axis=1).argmax())
        found.append(Chart("price-parts", "Energy plus congestion", views, caption, wide=True, shown=shown))
    return found


def _meaning(result: Result, problem: Problem | None) -> str:
    """Only the prices of a convex problem, at its optimum, follow the schedule's own flows."""
    if cycles_of(result):
        return "Each step's prices are those of the plan that was applied at it."
    convex = problem and is_whole(problem) and not any(map(problem.on_grid, problem.devices))
    if not (problem and convex and result.continuous and result.status == "optimal"):
        return (
            "Multipliers of the relaxation that gives the bound. Where costs are not convex or decisions lie "
            "on a grid, they may differ between buses though no line of this schedule is full."
        )
    where = "Within an island they" if len(island_buses(problem)) > 1 else "They"
    outages = ", with every line in or after an outage" * bool(problem.contingencies)
    return f"Locational marginal prices. {where} differ only while a line is at its limit{outages}."


def _map(label: str, table: Floats, names: list[str], unit: str) -> View:
    # A few buses behind a full line may have prices far from all the others.
    low, high = rounded(np.percentile(table, [1, 99]))
    if label == "congestion":
        reach = max(-low, high) or float(np.abs(table).max().round(4)) or 1
        colours = {"colorscale": "RdBu", "zmin": -reach, "zmax": reach}
    else:
        colours = {"colorscale": "Viridis"} | ({"zmin": low, "zmax": high} if low < high else {})
    rows = list(map(charts.text, names))
    heat = {
        "type": "heatmap",
        "x0": 1,
        "y": rows,
        "z": rounded(table),
        "colorbar": {"thickness": 12, "outlinewidth": 0},
        "hovertemplate": f"bus %{{y}}: %{{z}} {unit}<br>step %{{x}}<extra></extra>",
    }
    ticks = slice(None, None, -(-len(names) // 12))
    y_axis = axis("bus", type="category", autorange="reversed", tickvals=rows[ticks])
    y_axis["ticktext"] = [short(name, 10) for name in names[ticks]]
    return View([heat | colours], {"xaxis": step_axis(table.shape[1]), "yaxis": y_axis}, label)


def _parts(name: str, parts: PriceParts, unit: str) -> View:
    # Each bar of congestion starts where that of energy ends, so it ends at the price.
    congestion = columns("congestion", parts.congestion, charts.ORANGE) | {"base": rounded(parts.energy)}
    data = [
        columns("energy", parts.energy, charts.SKY),
        congestion | {"width": 0.45, "hovertemplate": "%{value}"},
        series("price", rounded(parts.energy + parts.congestion), charts.INK),
    ]
    return View(data, by_step(len(parts.energy), unit, barmode="overlay"), f"bus {name}")
