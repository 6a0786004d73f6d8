"""A small panel for each generator, storage unit and link."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deeds.analysis.labels import bus_labels
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, View, rounded, series, step_axis
from deeds.analysis.result import Schedule
from deeds.analysis.words import amount
from deeds.cases.limits import POWER_MW
from deeds.cases.model.declaration import Varying
from deeds.cases.model.problem import Generator, Problem

_ACROSS = {"xref": "paper", "x0": 0, "x1": 1, "layer": "below"}
_DOTTED = {"color": charts.INK, "dash": "dot", "width": 1.5}


def generator_panels(schedule: Schedule, problem: Problem | None) -> list[Chart]:
    known = {unit.id: unit for unit in problem.generators} if problem else {}
    buses = bus_labels(problem) if problem else {}

    def interest(name: str) -> tuple[bool, bool, float]:
        output = rounded(schedule.generators[name])
        return not (name in known and known[name].prohibited), len(set(output)) <= 1, -sum(map(abs, output))

    views = []
    for name in sorted(schedule.generators, key=interest):
        if unit := known.get(name):
            views.append(_generator(unit, schedule.generators[name], buses[unit.bus]))
        else:
            views.append(_panel(name, schedule.generators[name]))
    caption = "MW by step. Dotted lines are limits."
    caption += " Red bands are prohibited zones." * any(unit.prohibited for unit in known.values())
    caption += " A ring is the output before step 1." * any(
        unit.initial is not None for unit in known.values()
    )
    return _chart("generators", "Each generator", views, caption)


def _generator(unit: Generator, output: Sequence[float], bus: str) -> View:
    low, high = float(np.min(unit.p_min)), float(np.max(unit.p_max))
    zones = [mw for start, end in unit.prohibited for mw in (max(start, low), min(end, high))]
    view = _panel(unit.id, output, (unit.p_min, unit.p_max), unit.initial, zones)
    band = _ACROSS | {"type": "rect", "fillcolor": "rgba(213,94,0,0.25)", "line": {"width": 0}}
    view.layout["shapes"] += [band | {"y0": start, "y1": end} for start, end in unit.prohibited]
    return replace(view, detail=f"bus {bus}, {_span(unit.p_min, unit.p_max, 'MW')}")


def storage_panels(schedule: Schedule, problem: Problem | None) -> list[Chart]:
    known = {unit.id: unit for unit in problem.storage} if problem else {}
    buses = bus_labels(problem) if problem else {}
    views = []
    for name, store in sorted(schedule.storage.items(), key=lambda item: -sum(item[1]["discharge"])):
        energy = store["energy"]
        if unit := known.get(name):
            limits, initial = (
                (unit.energy_min, unit.energy_max),
                energy[-1] if unit.cyclic else unit.energy_initial,
            )
            view = _panel(name, energy, limits, initial, _finite(limits), charts.GREEN)
            views.append(replace(view, detail=f"bus {buses[unit.bus]}, {_span(*limits, 'MWh')}"))
        else:
            views.append(_panel(name, energy, colour=charts.GREEN))
    caption = "MWh at the end of each step. Dotted lines are limits. A ring is the energy before step 1."
    return _chart("storage", "Each unit's state of charge", views, caption)


def link_panels(schedule: Schedule, problem: Problem | None) -> list[Chart]:
    known = {link.id: link for link in problem.links} if problem else {}
    buses = bus_labels(problem) if problem else {}
    views = []
    for name, sent in schedule.links.items():
        if link := known.get(name):
            limits, ends = (link.p_min, link.p_max), f"bus {buses[link.from_bus]} to {buses[link.to_bus]}"
            view = _panel(name, sent, limits, None, _finite(limits), charts.PURPLE)
            views.append(replace(view, detail=f"{ends}, {_span(*limits, 'MW')}"))
        else:
            views.append(_panel(name, sent, colour=charts.PURPLE))
    return _chart("dc-links", "Each link", views, "MW sent, by step. Dotted lines are limits.")


def _chart(name: str, title: str, views: list[View], caption: str) -> list[Chart]:
    return [Chart(name, title, views, caption, wide=True, height=140, panels=True)] if views else []


def _finite(limits: Sequence[Varying]) -> list[float]:
    return [float(value) for limit in limits for value in np.ravel(limit) if abs(value) < POWER_MW]


def _span(lower: Varying, upper: Varying, unit: str) -> str:
    low, high = float(np.min(lower)), float(np.max(upper))
    if high >= POWER_MW:
        return "no limit" if low <= -POWER_MW else f"{amount(low)} {unit} or more"
    return f"up to {amount(high)} {unit}" if low <= -POWER_MW else f"{amount(low)} to {amount(high)} {unit}"


def _panel(
    name: str,
    values: Sequence[float],
    limits: Sequence[Varying] = (),
    initial: float | None = None,
    in_view: Sequence[float] = (),
    colour: str = charts.BLUE,
) -> View:
    """The axis spans the values, the limits that vary, and `in_view`."""
    data, shapes = [series("", rounded(values), colour) | {"marker": {"size": 4}}], []
    seen = [*rounded(values), *in_view] or [0.0]
    for limit in limits:
        if isinstance(limit, tuple):
            steps = [mw if abs(mw) < POWER_MW else None for mw in rounded(limit)]
            data.append(series("limit", steps, charts.INK) | {"mode": "lines", "line": _DOTTED})
            seen += _finite([limit])
        elif abs(limit) < POWER_MW:
            shapes.append(_ACROSS | {"type": "line", "line": _DOTTED, "y0": limit, "y1": limit})
    if initial is not None:
        ring = {"marker": {"symbol": "circle-open", "size": 7, "color": colour}, "cliponaxis": False}
        data.append(series("", [initial], colour, [0.5]) | ring | {"hovertemplate": "before step 1: %{y}"})
        seen.append(initial)
    margin = 0.15 * (max(seen) - min(seen)) or 1.0
    layout = {
        "xaxis": step_axis(len(values), ""),
        "yaxis": {"range": [min(seen) - margin, max(seen) + margin], "zeroline": False, "nticks": 5},
        "margin": {"t": 6, "b": 22, "r": 8},
        "shapes": shapes,
        "showlegend": False,
    }
    return View(data, layout, name)
