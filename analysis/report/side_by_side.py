"""Several results at once, as in the paper's Figure 2."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np

from deeds.analysis.compare import compare
from deeds.analysis.figures import problem_of, total
from deeds.analysis.report.charts import PALETTE, Chart, Section, View, axis, series, short, step_axis
from deeds.analysis.result import Result
from deeds.analysis.verify import utility_and_cost


def comparison_section(results: Mapping[str, Result]) -> Section:
    comparison = compare(results)
    table = [["", *comparison.labels], *([name, *cells] for name, cells in comparison.rows.items())]
    welfare, served = [], []
    for (label, result), colour in zip(results.items(), cycle(PALETTE)):
        if result.schedule is None:
            continue
        served.append(series(short(label), total(result.schedule.loads).round(6).tolist(), colour))
        problem = problem_of(result)
        if problem and (problem.generators or problem.loads):
            by_step = np.subtract(*utility_and_cost(problem, result.schedule))
            welfare.append(series(short(label), by_step.round(4).tolist(), colour))
    found = []
    for name, title, unit, data in (
        ("compare-welfare", "Welfare by step, discounted", "welfare", welfare),
        ("compare-load", "Served load", "MW", served),
    ):
        if data:
            x_axis = step_axis(max(len(line["y"]) for line in data))
            layout = {"xaxis": x_axis, "yaxis": axis(unit), "showlegend": True, "hovermode": "x unified"}
            found.append(Chart(name, title, [View(data, layout)]))
    return Section("Side by side", found, table)
