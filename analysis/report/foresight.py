"""What imperfect foresight cost, against one solve with hindsight."""

import numpy as np

from deeds.analysis.breaches import shortage_of
from deeds.analysis.figures import is_whole, total
from deeds.analysis.hindsight import Hindsight
from deeds.analysis.labels import total_unit
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Section, View, by_step, columns, rounded, series
from deeds.analysis.result import Result
from deeds.analysis.verify import as_solved, utility_and_cost
from deeds.analysis.words import money, percent
from deeds.cases.model.problem import Floats, Problem

_TITLE = "The cost of imperfect foresight"


def foresight_section(live: Result, problem: Problem | None, hindsight: Hindsight) -> Section:
    best = hindsight.result
    if best is None or best.welfare is None or live.welfare is None:
        return Section(_TITLE, note=f"There is no solve with hindsight: {hindsight.why_not}.")
    unit, cost = total_unit(problem), max(abs(best.generation_cost or 0), 1.0)

    def lost(welfare: float) -> str:
        loss = round(welfare - (live.welfare or 0), 4) + 0.0
        return f"{money(loss)} {unit} ({percent(loss / cost)} of the generation cost with hindsight)"

    rows = [
        ("welfare as applied", f"{money(live.welfare)} {unit}"),
        ("welfare with hindsight", f"{money(best.welfare)} {unit}, by {best.algorithm}"),
        ("cost of imperfect foresight", lost(best.welfare)),
    ]
    if best.status != "optimal":
        rows.append(("at most", "not proved" if best.bound is None else lost(best.bound)))
    note = "One solve of the whole horizon, which knew every actual and every outage beforehand."
    found = _charts(live, best, problem) if problem and is_whole(problem) else []
    return Section(_TITLE, found, rows, note)


def _charts(live: Result, best: Result, problem: Problem) -> list[Chart]:
    loss = _welfare(best, as_solved(problem, live)) - _welfare(live, as_solved(problem, live))
    data = [columns("in the step", loss, charts.SKY), series("so far", rounded(loss.cumsum()), charts.INK)]
    caption = "Below 0, hindsight spends ahead of a step that live dispatch did not see coming."
    found = [Chart("foresight", "Welfare lost", [View(data, by_step(problem.horizon, "money"))], caption)]
    if live.schedule and best.schedule and problem.storage:
        data = [
            series(
                name, rounded(total({key: row["energy"] for key, row in schedule.storage.items()})), colour
            )
            for name, schedule, colour in (
                ("applied", live.schedule, charts.INK),
                ("with hindsight", best.schedule, charts.GREEN),
            )
        ]
        found.append(
            Chart("foresight-storage", "Stored energy", [View(data, by_step(problem.horizon, "MWh"))])
        )
    return found


def _welfare(result: Result, problem: Problem) -> Floats:
    """By step, after the price of any breach."""
    paid = np.zeros(problem.horizon)
    for mw in shortage_of(result.breaches).values():
        paid += (problem.shortage_price or 0) * np.abs(mw)
    for row in result.breaches["overload"] if result.breaches else ():
        paid[row["step"] - 1] += (problem.overload_price or 0) * row["mw"]
    utility, cost = utility_and_cost(problem, result.schedule) if result.schedule else (paid * 0, paid * 0)
    return utility - cost - problem.weights * paid
