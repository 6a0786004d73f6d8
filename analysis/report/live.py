"""Live dispatch: forecasts against actuals, plans against outcomes, outages, and each cycle's effort."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deeds.analysis import figures
from deeds.analysis.cycles import SOURCES
from deeds.analysis.figures import total
from deeds.analysis.labels import price_unit
from deeds.analysis.operation import Cycle, Operation, actuals_of
from deeds.analysis.report import charts
from deeds.analysis.report.charts import (
    Chart,
    Json,
    Section,
    View,
    axis,
    by_step,
    pages,
    rounded,
    series,
    short,
)
from deeds.analysis.result import Result, Schedule
from deeds.analysis.verify import updated_devices
from deeds.analysis.words import amount, counted
from deeds.cases.live.changes import NOUNS, Changes
from deeds.cases.model.problem import Floats, Problem, per_step
from deeds.cases.remarks import some

_MOST_PLANNED_POINTS = 20_000
_MOST_PANELS = 48
_MOST_BANDS = 50
_OUTAGES_PER_PAGE = 12
_COLOURS = {"plan": charts.BLUE, "deadline": charts.ORANGE, "last_plan": charts.RED}


def live_sections(result: Result, problem: Problem | None) -> list[Section]:
    operation, schedule = result.operation, result.schedule
    if not (operation and schedule and problem):
        return []
    actuals = actuals_of(operation)
    found = [
        *_forecast_errors(figures.stated_problem(result) or problem, problem),
        *_plans(result, schedule, operation["cycles"], problem),
    ]
    found = with_outages(found, actuals, problem.horizon)
    found += _outages(actuals, problem.horizon) + _devices(schedule, operation, problem.horizon)
    note = ""
    if updated := updated_devices(result):
        note = (
            f"Without --feeds, the limits and forecasts drawn for {some(updated)} lack their owners' updates."
        )
    elif operation.get("private_actuals"):
        note = "The buses kept their own actuals and events; give --actuals and --events to draw them."
    return [Section("Plan against outcome", found, note=note), Section("Cycles", _cycles(operation))]


def with_outages(found: list[Chart], actuals: Changes, horizon: int) -> list[Chart]:
    """Shades the steps at which anything is out, in those that are lines or bars over the steps."""
    spans = sorted({(steps.start, steps.stop) for _, steps in actuals.outages(horizon)})
    if not 0 < len(spans) <= _MOST_BANDS:
        return found
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    shapes = [band | {"x0": a + 0.5, "x1": b + 0.5, "fillcolor": "rgba(31,41,51,0.08)"} for a, b in spans]

    def shaded(chart: Chart) -> Chart:
        if any("hovermode" not in view.layout for view in chart.views):
            return chart
        views = [replace(view, layout=view.layout | {"shapes": shapes}) for view in chart.views]
        return replace(chart, views=views, caption=f"{chart.caption} Grey bands are outages.".strip())

    return list(map(shaded, found))


def _forecast_errors(forecast: Problem, actual: Problem) -> list[Chart]:
    horizon, found = forecast.horizon, []
    pairs = zip(forecast.generators, actual.generators, strict=True)
    units = [pair for pair in pairs if pair[0].p_max != pair[1].p_max]
    supply = [sum(per_step(pair[side].p_max, horizon) for pair in units) for side in (0, 1)]
    whose = units[0][0].id if len(units) == 1 else counted(len(units), "generator")
    for name, title, (expected, real) in (
        ("actual-supply", f"Available from {whose}", supply),
        ("actual-load", "Demand", (figures.forecast(forecast), figures.forecast(actual))),
    ):
        if expected is None or real is None or np.array_equal(expected, real):
            continue
        shaded = {"fill": "tonexty", "fillcolor": "rgba(230,159,0,0.15)"}
        data = [
            series("actual", rounded(real), charts.INK),
            series("forecast", rounded(expected), charts.ORANGE, dash="dash") | shaded,
        ]
        error = np.abs(np.subtract(real, expected))
        caption = (
            f"The forecast is off by {amount(error.mean())} MW on average, and {amount(error.max())} at most."
        )
        found.append(Chart(name, title, [View(data, by_step(horizon, "MW"))], caption))
    return found


def _plans(result: Result, schedule: Schedule, cycles: list[Cycle], problem: Problem) -> list[Chart]:
    outcomes = {
        "generation": ("Generation", "MW", total(schedule.generators)),
        "load": ("Served load", "MW", total(schedule.loads)),
    }
    if result.prices:
        mean = np.mean(list(result.prices.values()), axis=0)
        outcomes["price"] = ("Mean price of the buses", f"money {price_unit(problem)}", mean)
    found = []
    for key, (title, unit, applied) in outcomes.items():
        rows: list[tuple[int, Any]] = [(c["step"], dict(c.get("plan") or {}).get(key)) for c in cycles]
        plans = [(step, row) for step, row in rows if row]
        # Fixed loads whose forecast came true would only show one line on top of the others.
        if not plans or (key == "load" and all(_came_true(row, applied[step - 1 :]) for step, row in plans)):
            continue
        stride = -(-sum(len(row) for _, row in plans) // _MOST_PLANNED_POINTS)
        x = [t for step, row in plans[::stride] for t in (*range(step, step + len(row)), None)]
        y = [mw for _, row in plans[::stride] for mw in (*rounded(row), None)]
        thin = series("plans", y, charts.SKY, width=1) | {"x": x, "mode": "lines", "hoverinfo": "skip"}
        data = [thin, series("applied", rounded(applied), charts.INK)]
        caption = "Each thin line is what one cycle planned" + f", of every {stride}" * (stride > 1) + "."
        found.append(Chart(f"planned-{key}", title, [View(data, by_step(problem.horizon, unit))], caption))
    return found


def _came_true(plan: Sequence[float], applied: Floats) -> bool:
    return all(abs(planned - mw) < 1e-3 for planned, mw in zip(plan, applied, strict=False))


def _outages(actuals: Changes, horizon: int) -> list[Chart]:
    spans: dict[str, list[range]] = {}
    for (kind, name), steps in actuals.outages(horizon):
        spans.setdefault(f"{NOUNS[kind]} {name}", []).append(steps)
    views = []
    for label, page in pages(list(spans), _OUTAGES_PER_PAGE):
        listed = [(short(name, 40), steps) for name in page for steps in spans[name]]
        bars = charts.bars([name for name, _ in listed], [len(steps) for _, steps in listed], charts.RED)
        bars |= {"base": [steps.start + 0.5 for _, steps in listed], "width": 0.6, "hoverinfo": "text"}
        bars["hovertext"] = [f"{name}: steps {steps.start + 1} to {steps.stop}" for name, steps in listed]
        views.append(View([bars], charts.bar_layout("") | {"xaxis": charts.step_axis(horizon)}, label))
    height = 110 + 28 * min(len(spans), _OUTAGES_PER_PAGE)
    return [Chart("events", "Out of service", views, wide=True, height=height)] if views else []


def _devices(schedule: Schedule, operation: Operation, horizon: int) -> list[Chart]:
    """Those that strayed furthest from their plans first."""
    rows: list[tuple[float, str, str, Floats, Floats]] = []
    for kind, table in operation["planned"].items():
        for name, values in table.items():
            applied = vars(schedule).get(kind, {}).get(name)
            if applied is None or len(values) != horizon:
                continue
            mw = (
                np.subtract(applied["discharge"], applied["charge"])
                if kind == "storage"
                else np.array(applied)
            )
            planned = np.array(values, dtype=np.float64)
            if (off := float(np.nanmax(np.abs(mw - planned), initial=0))) > 1e-3:
                rows.append((off, kind, name, mw, planned))
    rows.sort(key=lambda row: -row[0])
    views = []
    for off, kind, name, mw, planned in rows[:_MOST_PANELS]:
        data = [
            series("applied", rounded(mw), charts.INK) | {"mode": "lines"},
            series("planned", planned.round(4).tolist(), charts.ORANGE, dash="dot") | {"mode": "lines"},
        ]
        layout = by_step(horizon, "", showlegend=False, margin={"t": 6, "b": 22, "r": 8})
        layout["xaxis"] = charts.step_axis(horizon, "")
        views.append(View(data, layout, name, f"{NOUNS[kind]}, off by up to {amount(off)} MW"))
    caption = (
        "MW by step. Solid is what was applied, and dotted what the last plan before that step expected."
    )
    if len(rows) > len(views):
        caption += f" These are the {len(views)} furthest of {len(rows):,}; `deeds export` lists them all."
    chart = Chart("planned-devices", "Each device that left its plan", views, caption, True, 140, panels=True)
    return [chart] if views else []


def _cycles(operation: Operation) -> list[Chart]:
    if not (cycles := operation["cycles"]):
        return []
    x_axis = axis("cycle", range=[0.5, len(cycles) + 0.5], **({"dtick": 1} if len(cycles) <= 12 else {}))
    times = [
        _bars(SOURCES[source], [c["seconds"] if c["source"] == source else None for c in cycles], colour)
        for source, colour in _COLOURS.items()
    ]
    caption = "No deadline was set."
    if deadline := operation["deadline_s"]:
        ends = [0.5, len(cycles) + 0.5]
        times.append(series("deadline", [deadline] * 2, charts.INK, ends, dash="dash") | {"mode": "lines"})
        caption = f"The deadline is {deadline:g} s. Colours say what was applied."
    if any(cycle["solves"] > 1 for cycle in cycles):
        caption += " Of a cycle with several solves, this is the longest."
    rounds = [
        _bars(name, [c["rounds"] if bool(c.get("warm")) == warm else None for c in cycles], colour)
        for name, warm, colour in (("cold", False, charts.GREY), ("from the last prices", True, charts.GREEN))
    ]

    def view(data: list[Json], unit: str) -> list[View]:
        layout = {"xaxis": x_axis, "yaxis": axis(unit, rangemode="tozero"), "barmode": "overlay"}
        return [View(charts.nonzero(*data), layout | {"showlegend": True})]

    return [
        Chart("cycle-times", "Time against the deadline", view(times, "s"), caption),
        Chart("cycle-rounds", "Rounds", view(rounds, "rounds"), "Over all the solves of a cycle."),
    ]


def _bars(name: str, values: Sequence[float | None], colour: str) -> Json:
    """Past a few hundred, a bar would be thinner than a pixel."""
    if len(values) > 200:
        return series(name, values, colour) | {"mode": "markers", "marker": {"size": 3, "color": colour}}
    return {"type": "bar", "name": name, "x0": 1, "y": list(values), "marker": {"color": colour}}
