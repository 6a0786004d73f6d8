"""Several results at once, as in the paper's Figure 2."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np

from deeds.analysis.compare import compare
from deeds.analysis.figures import is_whole, problem_of, total
from deeds.analysis.report.charts import PALETTE, Chart, Section, View, by_step, rounded, series, short
from deeds.analysis.result import Result
from deeds.analysis.verify import utility_and_cost
from deeds.cases.remarks import some


def comparison_section(results: Mapping[str, Result]) -> Section:
    comparison = compare(results)
    table = [["", *comparison.labels], *([name, *cells] for name, cells in comparison.rows.items())]
    welfare, served = [], []
    for (label, result), colour in zip(results.items(), cycle(PALETTE)):
        if result.schedule is None:
            continue
        served.append(series(short(label), rounded(total(result.schedule.loads)), colour))
        problem = problem_of(result)
        if problem and is_whole(problem):
            gained = np.subtract(*utility_and_cost(problem, result.schedule))
            welfare.append(series(short(label), rounded(gained), colour))
    found = []
    for name, title, unit, data in (
        ("compare-welfare", "Welfare by step, discounted", "money in the step", welfare),
        ("compare-load", "Served load", "MW", served),
    ):
        if data:
            layout = by_step(max(len(line["y"]) for line in data), unit)
            found.append(Chart(name, title, [View(data, layout)]))
    breached = [label for label, result in results.items() if result.breaches]
    note = f"These break balance or line limits: {some(breached)}. The chart of welfare leaves out that cost."
    return Section("Side by side", found, table, note if breached else "", alert=True)
