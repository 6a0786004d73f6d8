"""The simulated frequency, as in the paper's Figure 5."""

from deeds.analysis.frequency.study import Study
from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Section, View, axis, series


def frequency_section(study: Study) -> Section:
    reach = 1.15 * max(study.limit_hz, *(run.largest_deviation_hz for run in study.runs))
    dashed = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    limits = [
        dashed | {"y0": hz, "y1": hz, "line": {"color": charts.RED, "dash": "dash", "width": 1}}
        for hz in (study.nominal_hz - study.limit_hz, study.nominal_hz + study.limit_hz)
    ]
    layout = {
        "xaxis": axis("seconds"),
        "yaxis": axis("Hz", range=[study.nominal_hz - reach, study.nominal_hz + reach]),
        "shapes": limits,
        "showlegend": True,
    }
    found = []
    for errors in dict.fromkeys(run.errors for run in study.runs):
        data = [
            series(
                run.dispatch,
                run.frequency_hz,
                charts.BLUE if run.demand_response else charts.ORANGE,
                run.time_s,
            )
            for run in reversed(study.runs)
            if run.errors == errors
        ]
        caption = "The first minute is plain dispatch at full load. Dashed lines are the limit."
        found.append(Chart("frequency", f"With {errors}", [View(data, layout)], caption))
    return Section(
        f"Frequency of {study.name}",
        found,
        study.rows(),
        f"The simulation {study.verdict()}.",
        not study.passed,
    )
