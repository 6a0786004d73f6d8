"""Supply, load and storage by step, each summed over its devices."""

import numpy as np

from deeds.analysis import figures
from deeds.analysis.breaches import shortage_of
from deeds.analysis.figures import forecast, total
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, View, by_step, columns, nonzero, rounded, series, short
from deeds.analysis.result import Result, Schedule
from deeds.analysis.words import amount, counted, percent
from deeds.cases.model.problem import Floats, Problem

_MIX_COLOURS = (charts.BLUE, charts.ORANGE, charts.RED, charts.PURPLE, charts.SKY, charts.INK)


def power_charts(result: Result, schedule: Schedule, problem: Problem | None) -> list[Chart]:
    found = [_balance(result, schedule, problem), _mix(schedule, problem)]
    if problem:
        found += [
            _renewables(result, schedule, problem),
            _shifting(result, schedule, problem),
            _curtailed_load(result, problem),
        ]
    return [chart for chart in found if chart]


def _stored(schedule: Schedule, key: str) -> Floats:
    return total({name: store[key] for name, store in schedule.storage.items() if key in store})


def _balance(result: Result, schedule: Schedule, problem: Problem | None) -> Chart:
    supply, served, wanted = total(schedule.generators), total(schedule.loads), forecast(problem)
    generation = series("generation", rounded(supply), charts.SKY, width=7) | {"marker": {"size": 11}}
    data = [generation, series("served load", rounded(served), charts.INK)]
    caption = "The result holds no forecasts; give --problem to draw them." if served.size else ""
    if problem and wanted is not None:
        shaded = {"fill": "tonexty", "fillcolor": "rgba(230,159,0,0.15)"}
        data.append(
            series(
                "actual demand" if result.operation else "forecast",
                rounded(wanted),
                charts.ORANGE,
                dash="dash",
            )
            | shaded
        )
        shifts = " or shifted" * any(load.shiftable for load in problem.loads)
        caption = f"The shaded area is the load that is curtailed{shifts}." * (data[1]["y"] != data[2]["y"])
    others = {
        "storage": any(rounded(_stored(schedule, "discharge") - _stored(schedule, "charge"))),
        "the losses of links": problem and any(link.loss_factor or link.loss_fixed for link in problem.links),
        "the breaches of the balance": shortage_of(result.breaches),
    }
    if causes := [name for name, present in others.items() if present]:
        caption += f" Generation differs from served load because of {' and '.join(causes)}."
    layout = by_step(max(len(supply), len(served)), "MW")
    return Chart("balance", "Generation, served load and forecast", [View(data, layout)], caption.strip())


def _mix(schedule: Schedule, problem: Problem | None) -> Chart | None:
    if not schedule.generators:
        return None
    outputs = dict(sorted(schedule.generators.items(), key=lambda item: -sum(map(abs, item[1]))))
    horizon, data = len(next(iter(outputs.values()))), []
    if problem and (names := [unit.id for unit in problem.generators if figures.is_renewable(unit)]):
        label = short(names[0]) if len(names) == 1 else counted(len(names), "renewable")
        data.append(columns(label, total({name: outputs.pop(name) for name in names}), charts.GREEN))
    colours = _MIX_COLOURS if len(outputs) <= 40 else _MIX_COLOURS[:3]
    data += [
        columns(short(name), outputs.pop(name), colour)
        for name, colour in zip(list(outputs), colours, strict=False)
    ]
    if outputs:
        label = short(next(iter(outputs))) if len(outputs) == 1 else f"{len(outputs):,} others"
        data.append(columns(label, total(outputs), charts.GREY))
    if schedule.storage:
        data.append(
            columns("storage", _stored(schedule, "discharge") - _stored(schedule, "charge"), charts.YELLOW)
        )
    return Chart("mix", "Who generates", [View(data, by_step(horizon, "MW"))])


def _renewables(result: Result, schedule: Schedule, problem: Problem) -> Chart | None:
    if not (curtailed := figures.curtailed_renewables(result, problem)):
        return None
    used = total(
        {unit.id: schedule.generators[unit.id] for unit in problem.generators if figures.is_renewable(unit)}
    )
    data = [columns("used", used, charts.GREEN), columns("curtailed", curtailed.mw, charts.ORANGE)]
    caption = (
        f"{amount(curtailed.mwh)} MWh is curtailed, {percent(curtailed.share)} of what was available. "
        "A renewable is a generator whose p_max varies and whose output is next to free."
    )
    return Chart(
        "curtailment", "Renewable curtailment", [View(data, by_step(problem.horizon, "MW"))], caption
    )


def _curtailed_load(result: Result, problem: Problem) -> Chart | None:
    """Without shifting, the chart of the balance already shows it."""
    curtailed = figures.curtailed_load(result, problem)
    if not (curtailed and curtailed.mwh and any(load.shiftable for load in problem.loads)):
        return None
    view = View(
        [columns("curtailed", curtailed.mw, charts.ORANGE)], by_step(problem.horizon, "MW", showlegend=False)
    )
    return Chart("curtailed-load", "Curtailed load", [view], f"{amount(curtailed.mwh)} MWh is never served.")


def _shifting(result: Result, schedule: Schedule, problem: Problem) -> Chart | None:
    if not (away := figures.shifted_load(result, problem)):
        return None
    extra = [np.subtract(schedule.loads[load.id], load.forecast) for load in problem.loads if load.shiftable]
    data = [
        columns("shifted here", np.maximum(extra, 0).sum(axis=0), charts.BLUE),
        columns("shifted away", -away.mw, charts.SKY),
    ]
    caption = f"{amount(away.mwh)} MWh is served at another step."
    layout = by_step(problem.horizon, "MW above the forecast")
    return Chart("shifting", "Shifted load", [View(data, layout)], caption)


def storage_charts(schedule: Schedule) -> list[Chart]:
    if not schedule.storage:
        return []
    energy = _stored(schedule, "energy")
    level = series("stored", rounded(energy), charts.GREEN) | {"fill": "tozeroy"}
    power = [
        columns("discharge", _stored(schedule, "discharge"), charts.BLUE),
        columns("charge", -_stored(schedule, "charge"), charts.SKY),
        *nonzero(series("spill", rounded(_stored(schedule, "spill")), charts.ORANGE)),
    ]
    units = counted(len(schedule.storage), "unit")
    caption = f"Of {units}, at the end of each step."
    view = View([level], by_step(len(energy), "MWh", showlegend=False))
    if not nonzero(*power):
        return [Chart("state-of-charge", "State of charge", [view], f"{caption} Storage is idle throughout.")]
    return [
        Chart("state-of-charge", "State of charge", [view], caption),
        Chart("storage-power", "Charge and discharge", [View(power, by_step(len(energy), "MW"))]),
    ]
