"""From whatever a user names to a checked problem: read, overlay, check."""

from dataclasses import replace
from typing import Any

import numpy as np

from deeds.cases.checks.decisions import as_continuous, why_not_continuous, with_grid
from deeds.cases.checks.steps import loads_vanish, require_fit, tell_rounding, with_fitting_step, with_step
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.problem import Generator, Problem
from deeds.cases.readers.sources import FilePath, Reading, Source, bundled_names, read
from deeds.cases.remarks import Notice, notify, some, within
from deeds.cases.spreadsheets.sources import TableLike, table_source

__all__ = ["FilePath", "Notice", "Source", "bundled_names", "load"]


def load(
    source: Source,
    *,
    step: float | None = None,
    forecast: TableLike | None = None,
    generators: TableLike | None = None,
    loads: TableLike | None = None,
    demand_response: bool = True,
    storage: TableLike | None = None,
    continuous: bool | None = None,
    step_minutes: float | None = None,
    n_1: bool = False,
    shortage_price: float | None = None,
    overload_price: float | None = None,
) -> Problem:
    """Read and check a problem.

    `source` is a bundled name, a file (problem JSON, MATPOWER `.m` or `.mat`, pandapower JSON, PyPSA), a
    problem as a dict or a `Problem`, or a pandapower or PyPSA network. `forecast`, `generators`, `loads`
    and `storage` are tables to lay over it: CSV or xlsx files, or pandas data frames. Without
    `demand_response`, every load is fixed at its forecast. `n_1` adds the outage of every line that
    splits no island.

    `continuous` lifts decisions off the MW grid, or if false puts them on it. Left out, a `step` in MW
    puts them on it; otherwise a problem stays as it is, and a convex imported case is continuous.
    `step_minutes`, `shortage_price` and `overload_price` replace the problem's own.

    Bad input raises `InputError`. What was chosen or left out is told in `Notice` warnings.
    """
    step = _option("step", step, check.step)
    continuous = _option("continuous", continuous, check.flag)
    step_minutes = _option("step_minutes", step_minutes, check.positive)
    soft = {"shortage_price": shortage_price, "overload_price": overload_price}
    prices = {name: _option(name, price, check.positive) for name, price in soft.items() if price is not None}
    named = {"forecast": forecast, "generators": generators, "loads": loads, "storage": storage}
    tables = {kind: table_source(given, kind) for kind, given in named.items() if given is not None}

    cost_tables = [str(tables[kind]) for kind in ("generators", "forecast") if kind in tables]
    problem = (reading := read(source, needs_costs=not cost_tables)).problem

    if step_minutes is not None:
        problem = _with_step_length(problem, step_minutes, imported=reading.imported)
    if tables:
        from deeds.cases.overlay.tables import overlaid

        problem = overlaid(problem, tables, imported=reading.imported, step_given=step_minutes is not None)
    if not demand_response:
        problem = replace(problem, loads=tuple(load.without_response() for load in problem.loads))
    if _option("n_1", n_1, check.flag):
        problem = _with_every_outage(problem)
    problem = replace(problem, **prices)

    if reading.lacks_costs and not any(map(_has_cost, problem.generators)):
        raise InputError(
            f"neither the case (mpc.gencost) nor {' nor '.join(cost_tables)} gives any generator a cost; "
            "give the costs in a --generators table"
        )
    if continuous is None:
        continuous = step is None and _continuous_by_default(problem, source, reading)
    choose_step = bool(tables) or not reading.states_grid
    if continuous:
        problem = as_continuous(problem, step, choose_step=choose_step)
    else:
        problem = _on_grid(problem, step, imported=reading.imported, choose_step=choose_step)
    if tables:
        tell_rounding(problem)
    _tell_overfull(problem)
    return problem


def _option(name: str, value: Any, checked: check.Check) -> Any:
    with within(name):
        return None if value is None else checked(value)


def _with_step_length(problem: Problem, minutes: float, *, imported: bool) -> Problem:
    if problem.step_hours or problem.step_weights:
        notify(
            f"every step lasts, and counts for, {minutes:g} minutes, in place of the problem's own weights"
        )
    costs_per = "hour" if imported else problem.costs_per
    return replace(problem, step_minutes=minutes, costs_per=costs_per, step_hours=None, step_weights=None)


def _with_every_outage(problem: Problem) -> Problem:
    from deeds.cases.model.outages import splitting_lines  # networkx is slow to import

    if left_out := splitting_lines(problem):
        notify(
            f"N-1 leaves out {len(left_out):,} of {len(problem.lines):,} lines, because the outage of each "
            f"splits an island: {', '.join(left_out)}"
        )
    skipped = set(left_out)
    return replace(problem, contingencies=tuple(line.id for line in problem.lines if line.id not in skipped))


def _has_cost(generator: Generator) -> bool:
    return bool(generator.linear or generator.quadratic or generator.piecewise)


def _continuous_by_default(problem: Problem, source: Source, reading: Reading) -> bool:
    cause = why_not_continuous(problem) if reading.imported or problem.continuous else None
    # A program may have changed the costs of a case that it loaded, without ever asking for `continuous`.
    if cause and (reading.imported or isinstance(source, Problem)):
        notify(f"decisions lie on the MW grid, because {cause}")
        return False
    return not any(device.discrete for device in problem.devices) if reading.imported else problem.continuous


def _on_grid(problem: Problem, step: float | None, *, imported: bool, choose_step: bool) -> Problem:
    if imported or problem.continuous:
        return with_grid(replace(problem, continuous=False), step)
    if step is not None:
        problem = with_step(problem, step)
    elif choose_step:
        problem = with_fitting_step(problem, with_step, for_small_demand=loads_vanish(problem))
    require_fit(problem)
    return problem


def _tell_overfull(problem: Problem) -> None:
    """Such a store is valid, as only the ends of steps are limited, but it is more often a slip."""
    kept = ((s, s.energy_initial * (1 - s.standing_loss) ** problem.hours[0]) for s in problem.storage)
    if overfull := [s.id for s, mwh in kept if not s.cyclic and mwh > np.max(s.energy_max) * (1 + 1e-9)]:
        notify(f"energy_initial is above energy_max, so step 1 must discharge the excess: {some(overfull)}")
