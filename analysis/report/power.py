"""Generation, load and prices by step."""

import math
from collections.abc import Sequence

import numpy as np

from deeds.analysis.figures import forecast, total
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Json, View, axis, pages, series, short, step_axis
from deeds.analysis.result import Schedule
from deeds.analysis.words import amount
from deeds.cases.model.problem import Generator, Problem

_PER_PAGE = 12
_STACKED = 7


def balance_chart(schedule: Schedule, problem: Problem | None) -> Chart:
    supply, served, wanted = total(schedule.generators), total(schedule.loads), forecast(problem)
    generation = series("generation", supply.round(6).tolist(), charts.SKY, width=7) | {
        "marker": {"size": 11}
    }
    data = [generation, series("served load", served.round(6).tolist(), charts.INK)]
    caption = "The result holds no forecasts; give --problem to draw them."
    if wanted is not None:
        shaded = {"fill": "tonexty", "fillcolor": "rgba(230,159,0,0.15)"}
        data.append(series("forecast", wanted.round(6).tolist(), charts.ORANGE, dash="dash") | shaded)
        caption = "The shaded area is the load that is curtailed."
    layout = {
        "xaxis": step_axis(max(len(supply), len(served))),
        "yaxis": axis("MW"),
        "hovermode": "x unified",
    }
    return Chart("balance", "Generation, served load and forecast", [View(data, layout)], caption)


def mix_chart(schedule: Schedule) -> Chart:
    ranked = sorted(schedule.generators.items(), key=lambda item: -sum(map(abs, item[1])))
    kept = len(ranked) if len(ranked) <= _STACKED + 1 else _STACKED
    stack = [(short(name), mw) for name, mw in ranked[:kept]]
    if rest := dict(ranked[kept:]):
        stack.append((f"{len(rest):,} others", total(rest).round(6).tolist()))
    data = [
        {"type": "bar", "name": name, "x0": 1, "y": mw, "marker": {"color": colour}}
        for (name, mw), colour in zip(stack, charts.PALETTE, strict=False)
    ]
    layout = {"xaxis": step_axis(len(ranked[0][1])), "yaxis": axis("MW"), "barmode": "relative"}
    return Chart("mix", "Who generates", [View(data, layout)])


def generators_chart(schedule: Schedule, problem: Problem | None) -> Chart:
    known = {unit.id: unit for unit in problem.generators} if problem else {}

    def interest(name: str) -> tuple[bool, bool]:
        return not (name in known and known[name].prohibited), len(set(schedule.generators[name])) <= 1

    names = sorted(schedule.generators, key=interest)
    columns = 4 if len(names) > 6 else min(len(names), 3)
    rows = math.ceil(min(len(names), _PER_PAGE) / columns)
    views = []
    for label, page in pages(names, _PER_PAGE):
        grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.2, "ygap": 0.42}
        view = View([], {"grid": grid, "showlegend": False, "shapes": [], "annotations": []}, label)
        view.layout["margin"] = {"t": 48}
        for i, name in enumerate(page):
            _add_panel(view, str(i + 1) if i else "", name, schedule.generators[name], known.get(name))
        views.append(view)
    caption = "MW by step. Red bands are prohibited zones, dotted lines limits, and rings initial outputs."
    return Chart("generators", "Each generator", views, caption, wide=True, height=60 + 165 * rows)


def _add_panel(view: View, number: str, name: str, output: Sequence[float], unit: Generator | None) -> None:
    axes = {"xaxis": f"x{number}", "yaxis": f"y{number}"}
    view.data.append(series(short(name), output, charts.BLUE) | axes)
    title, seen, first = f"<b>{short(name, 16)}</b>", list(output) or [0.0], 1
    if unit:
        title += f" bus {unit.bus}, {amount(unit.p_min)} to {amount(unit.p_max)} MW"
        across: Json = {"xref": f"x{number} domain", "yref": f"y{number}", "x0": 0, "x1": 1, "layer": "below"}
        for low, high in unit.prohibited:
            band = {"type": "rect", "fillcolor": "rgba(213,94,0,0.25)", "line": {"width": 0}}
            view.layout["shapes"].append(across | band | {"y0": low, "y1": high})
            seen += [max(low, unit.p_min), min(high, unit.p_max)]
        for limit in (unit.p_min, unit.p_max):
            dotted = {"type": "line", "line": {"color": charts.INK, "dash": "dot", "width": 1.5}}
            view.layout["shapes"].append(across | dotted | {"y0": limit, "y1": limit})
        if unit.initial is not None:
            ring = {"marker": {"symbol": "circle-open", "size": 7, "color": charts.BLUE}}
            view.data.append(series("initial", [unit.initial], charts.BLUE, [0]) | axes | ring)
            seen, first = [*seen, unit.initial], 0
    margin = 0.15 * (max(seen) - min(seen)) or 1.0
    ticks = {"dtick": 1} if len(output) <= 4 else {"nticks": 8}
    view.layout[f"xaxis{number}"] = {"range": [first - 0.5, len(output) + 0.5], "zeroline": False} | ticks
    view.layout[f"yaxis{number}"] = {"range": [min(seen) - margin, max(seen) + margin], "zeroline": False}
    corner = {"xref": f"x{number} domain", "yref": f"y{number} domain", "x": 0, "y": 1}
    view.layout["annotations"].append(
        corner | {"text": title, "xanchor": "left", "yanchor": "bottom", "showarrow": False}
    )


def price_charts(prices: dict[int, list[float]]) -> list[Chart]:
    horizon = max(map(len, prices.values()))
    buses = sorted(bus for bus in prices if len(prices[bus]) == horizon)
    table = np.array([prices[bus] for bus in buses]).round(4)
    shaded = {"fill": "tonexty", "fillcolor": "rgba(0,114,178,0.12)"}
    spread = [
        series("lowest", table.min(axis=0).tolist(), charts.SKY),
        series("highest", table.max(axis=0).tolist(), charts.RED) | shaded,
        series("median", np.median(table, axis=0).tolist(), charts.INK),
    ]
    layout = {"xaxis": step_axis(horizon), "yaxis": axis("price per MW"), "hovermode": "x unified"}
    # A few buses behind a full line may have prices far from all the others.
    low, high = np.percentile(table, [1, 99]).tolist()
    heat = {
        "type": "heatmap",
        "x0": 1,
        "y": [str(bus) for bus in buses],
        "z": table.tolist(),
        "colorscale": "Viridis",
        "colorbar": {"thickness": 12, "outlinewidth": 0},
        "hovertemplate": "bus %{y}, step %{x}: %{z}<extra></extra>",
    } | ({"zmin": low, "zmax": high} if low < high else {})
    rows = {
        "xaxis": step_axis(horizon),
        "yaxis": axis("bus", type="category", autorange="reversed", nticks=16),
    }
    return [
        Chart("prices", "Range over the buses", [View(spread, layout)], "Prices part where a line is full."),
        Chart("bus-prices", "By bus", [View([heat], rows)], "Marginal prices, undiscounted."),
    ]
