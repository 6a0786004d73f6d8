"""Results drawn in one HTML file that works offline."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from deeds.analysis.figures import is_whole, problem_of, stated_problem
from deeds.analysis.frequency.study import Study
from deeds.analysis.hindsight import Hindsight
from deeds.analysis.labels import bus_labels
from deeds.analysis.operation import actuals_of
from deeds.analysis.report import devices, power
from deeds.analysis.report.charts import Section
from deeds.analysis.report.convergence import convergence_charts
from deeds.analysis.report.foresight import foresight_section
from deeds.analysis.report.frequency import frequency_section
from deeds.analysis.report.limits import breach_charts, outage_section
from deeds.analysis.report.live import live_sections, with_outages
from deeds.analysis.report.network import network_chart
from deeds.analysis.report.page import page
from deeds.analysis.report.prices import price_charts
from deeds.analysis.report.side_by_side import comparison_section
from deeds.analysis.report.timeline import Sent, timeline_chart
from deeds.analysis.report.traffic import traffic_charts
from deeds.analysis.result import Result
from deeds.analysis.summary import breach_rows, broken, headline, summary_rows
from deeds.analysis.verify import as_solved, faults_of
from deeds.analysis.words import counted
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import some, within


def report(
    results: Mapping[str, Result],
    *,
    traces: Mapping[str, Iterable[Sent]] | None = None,
    studies: Mapping[str, Study] | None = None,
    step: int | None = None,
    hindsight: Mapping[str, Hindsight] | None = None,
) -> str:
    """The page's text. Traces, frequency studies and solves with hindsight go by their result's label."""
    tabs = {}
    for label, result in results.items():
        with within(label):
            trace, study = (traces or {}).get(label), (studies or {}).get(label)
            tabs[label] = _sections(result, trace, study, step, (hindsight or {}).get(label))
    if len(results) > 1:
        tabs = {"All results, side by side": [comparison_section(results)]} | tabs
    return page(some(list(dict.fromkeys(result.name or label for label, result in results.items()))), tabs)


def frequency_report(study: Study) -> str:
    return page(study.name, {"": [frequency_section(study)]})


def _sections(
    result: Result,
    trace: Iterable[Sent] | None,
    study: Study | None,
    step: int | None,
    hindsight: Hindsight | None,
) -> list[Section]:
    problem, schedule = problem_of(result), result.schedule
    if problem and step is not None and not 1 <= step <= problem.horizon:
        raise InputError(f"there is no step {step}: the steps run from 1 to {problem.horizon}")
    sections = [
        _overview(result, problem),
        Section("Breaches", breach_charts(result, problem), list(breach_rows(result, problem))),
        *live_sections(result, problem),
        *([foresight_section(result, problem, hindsight)] if hindsight else []),
    ]
    if problem is None:
        sections.append(Section("Network", note="The result does not hold its network; give --problem."))
    elif problem.lines or problem.links:
        sections.append(Section("Network", [network_chart(result, problem, step)]))
    if schedule:
        generators = devices.generator_panels(schedule, problem)
        storage = power.storage_charts(schedule) + devices.storage_panels(schedule, problem)
        sections += [
            Section("Schedule", power.power_charts(result, schedule, problem) + generators),
            Section("Storage", storage),
            Section("DC links", devices.link_panels(schedule, problem)),
            outage_section(result, problem),
        ]
    prices = with_outages(
        price_charts(result, problem), actuals_of(result.operation), problem.horizon if problem else 0
    )
    sections.append(Section("Prices", prices))
    sections.append(Section("Search", convergence_charts(result, problem)))
    names = bus_labels(problem) if problem else {}
    traffic = traffic_charts(result, names)
    timeline = None if trace is None else timeline_chart(result, trace, names)
    hint = "For a timeline by agent, solve with --trace FILE and give the same to this command."
    sections.append(
        Section(
            "Messages",
            traffic + ([timeline] if timeline else []),
            note=hint if traffic and not timeline else "",
        )
    )
    if study:
        sections.append(frequency_section(study))
    stamps = problem.timestamps if problem and problem.timestamps else ()
    return [
        replace(part, charts=[replace(chart, timestamps=stamps) for chart in part.charts])
        for part in sections
    ]


def _overview(result: Result, problem: Problem | None) -> Section:
    title, rows = headline(result, problem), summary_rows(result, problem)
    if result.schedule is None:
        cause = result.cause["text"] if result.cause else "the result names none"
        return Section(
            title, table=[row for row in rows if row[0] != "cause"], note=f"Cause: {cause}", alert=True
        )
    stated = stated_problem(result) if result.operation else problem
    if stated and is_whole(stated) and (faults := faults_of(as_solved(stated, result), result)):
        note = f"This result is not valid. It has {counted(len(faults), 'fault')}: {some(faults)}"
        return Section(title, table=rows, note=note, alert=True)
    if result.operation and result.operation.get("unmet"):
        return Section(title, table=rows, note="A device broke one of its own constraints.", alert=True)
    if result.breaches:
        note = f"This schedule has {broken(result)}. They are priced, but it cannot be run as it stands."
        listed = set(breach_rows(result, problem))
        return Section(title, table=[row for row in rows if row not in listed], note=note, alert=True)
    return Section(title, table=rows)
