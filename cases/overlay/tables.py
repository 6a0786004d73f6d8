"""Lays the tables over a problem, and tells how each was read."""

from dataclasses import replace
from typing import Any

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model.problem import Problem
from deeds.cases.overlay.columns import Step
from deeds.cases.overlay.forecast import ForecastTable
from deeds.cases.overlay.horizon import common_minutes
from deeds.cases.overlay.units import UnitTable
from deeds.cases.readers.problem_json import FORMATS, problem_from_dict, problem_to_dict
from deeds.cases.remarks import notify, quoted, some
from deeds.cases.spreadsheets.sources import Frame, TableSource


def overlaid(
    problem: Problem,
    paths: dict[str, TableSource],
    *,
    imported: bool = False,
    step_given: bool = False,
) -> Problem:
    """`paths` may hold a `forecast`, `generators`, `loads` and `storage`.

    An `imported` case has costs per hour and no step length of its own. With `step_given`, the problem's step
    length is the user's, and wins over a table's times.
    """
    data = problem_to_dict(problem)
    del data["format"]
    # A forecast may name the generators and storage that a table adds, and may add loads that a table names.
    opened = [UnitTable(data, kind, paths[kind]) for kind in ("generators", "storage") if kind in paths]
    forecast = ForecastTable(data, paths["forecast"]) if "forecast" in paths else None
    minutes = forecast.times.minutes if forecast and not step_given else None
    known = bool(minutes) or step_given or not imported
    step = Step((minutes or common_minutes(data)) if known else None, imported or problem.costs_per == "hour")
    if "storage" in paths and not known:
        raise InputError(
            f"{paths['storage']}: storage needs the length of a step, which the case does not have; give "
            "--step-minutes, or times in the forecast"
        )
    if forecast:
        forecast.apply_to_loads(step, step_given=step_given)
        forecast.reading.timing = _timing(forecast, step_given=step_given, known=known)
        if minutes and imported:
            data["costs_per"] = "hour"
        if minutes or step_given:
            forecast.reading.remarks.append(f"money is per {data.get('costs_per', 'step')}")
    if "loads" in paths:
        opened.append(UnitTable(data, "loads", paths["loads"]))
    for table in opened:
        table.apply(step)
        table.reading.timing = "" if known else " (the default)"
    readings = [table.reading for table in (forecast, *opened) if table]
    places = {key: place for reading in readings for key, place in reading.places.items()}
    if forecast:
        forecast.apply_to_others()
        places = forecast.reading.places | places
    # Whoever gives a data frame expects its times back in the result.
    keeps_version = problem.timestamps is None and not isinstance(paths.get("forecast"), Frame)
    changed = _checked(data, places, keeps_version=keeps_version)
    for reading in readings:
        reading.tell(changed)
    _tell_if_without_effect(problem, changed)
    return changed


def _timing(forecast: ForecastTable, *, step_given: bool, known: bool) -> str:
    """Where the step length comes from, and which columns gave the time."""
    times = forecast.times
    columns = " and ".join(quoted(cell.text) if cell.text else "the labels" for cell in times.read)
    stamps = times.timestamps or []
    span = f", {quoted(stamps[0])} to {quoted(stamps[-1])}" if len(stamps) > 1 else ""
    if times.minutes:
        overruled = f" (--step-minutes, in place of the {times.minutes:g} min by {columns})"
        return overruled if step_given else f" by {columns}{span}"
    if step_given:
        return " (--step-minutes)"
    why = f"there is no step length in {columns}" if columns else "the table has no time column"
    if known:
        return f" (the problem's own, as {why}; --step-minutes sets another)"
    return f" (the default, as {why}; each step costs as much as an hour unless you give --step-minutes)"


def _checked(data: dict[str, Any], places: dict[tuple[str, str], str], *, keeps_version: bool) -> Problem:
    problem = problem_from_dict(data, places=places)
    if problem.timestamps and keeps_version:
        # Labels alone are no reason to write a file that a reader of version 1 refuses.
        unlabelled = replace(problem, timestamps=None)
        if problem_to_dict(unlabelled)["format"] == FORMATS[0]:
            return unlabelled
    return problem


def _tell_if_without_effect(before: Problem, after: Problem) -> None:
    """A higher forecast does nothing where a cap, or the worth of power to a flexible load, decides."""
    old = {load.id: load for load in before.loads}
    capped, flexible = [], []
    for load in after.loads:
        if (was := old.get(load.id)) is None or max(load.forecast) <= max(was.forecast):
            continue
        if max(load.forecast) > load.p_max:
            capped.append(load.id)
        elif (
            load.p_min is not None
            and np.any(load.lower < load.upper)
            and (load.alpha, load.beta) == (was.alpha, was.beta)
        ):
            flexible.append(load.id)
    if capped:
        notify(f"the new forecast is cut off at p_max for {some(capped)}; raise p_max with --loads")
    if flexible:
        notify(
            f"the higher forecast of {some(flexible)} may change nothing, as a flexible load takes only "
            "the power that is worth its price; with --loads, lower its flexibility or alpha, or raise beta"
        )
