"""From whatever a user names to a checked problem: read, overlay, check."""

from dataclasses import replace

from deeds.cases.checks.steps import loads_vanish, require_fit, tell_rounding, with_fitting_step, with_step
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.problem import Generator, Problem
from deeds.cases.readers.sources import FilePath, Source, bundled_names, read
from deeds.cases.remarks import Notice, within

__all__ = ["FilePath", "Notice", "Source", "bundled_names", "load"]


def load(
    source: Source,
    *,
    step: float | None = None,
    forecast: FilePath | None = None,
    generators: FilePath | None = None,
    loads: FilePath | None = None,
    demand_response: bool = True,
) -> Problem:
    """Read and check a problem.

    `source` is a bundled name, a file (problem JSON, MATPOWER `.m` or `.mat`, pandapower JSON), a
    problem as a dict or a `Problem`, or a pandapower network. `step` is the grid in MW. `forecast`,
    `generators` and `loads` are CSV or xlsx tables to lay over it. Without `demand_response`, every
    load is fixed at its forecast.

    Bad input raises `InputError`. What was chosen or left out is told in `Notice` warnings.
    """
    if step is not None:
        with within("step"):
            step = check.step(step)
    named = {"forecast": forecast, "generators": generators, "loads": loads}
    tables = {kind: path for kind, path in named.items() if path is not None}
    problem, imported, states_grid = read(source, needs_costs=generators is None)
    if tables:
        from deeds.cases.overlay.tables import overlaid

        problem = overlaid(problem, tables)
    if generators is not None and imported and not any(map(_has_cost, problem.generators)):
        raise InputError(f"neither the case (mpc.gencost) nor {generators} gives any generator a cost")
    if not demand_response:
        problem = replace(problem, loads=tuple(replace(load, p_min=None) for load in problem.loads))
    if imported:
        problem = _imported_on_grid(problem, step)
    elif step is not None:
        problem = with_step(problem, step)
    elif (not states_grid or tables) and not problem.continuous:
        problem = with_fitting_step(problem, with_step, for_small_demand=loads_vanish(problem))
    if not problem.continuous:
        require_fit(problem)
    if tables:
        tell_rounding(problem)
    return problem


def _has_cost(generator: Generator) -> bool:
    return bool(generator.linear or generator.quadratic or generator.piecewise)


def _imported_on_grid(problem: Problem, step: float | None) -> Problem:
    from deeds.cases.checks.headroom import tell_narrowed, with_finite_limits

    if step is None:
        fitted = with_fitting_step(problem, with_finite_limits, for_small_demand=True)
    else:
        fitted = with_finite_limits(problem, step)
    tell_narrowed(problem, fitted)
    return fitted
