"""Solving and verifying from Python."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deeds.agents.settings import Settings, settings_of
from deeds.analysis import verify as verification
from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result, read_result
from deeds.cases.live.folder import updates_in
from deeds.cases.loading import FilePath, Source, load
from deeds.cases.spreadsheets.sources import TableLike
from deeds.launcher.local import DEFAULT_RESTARTS, solve_locally
from deeds.launcher.network_table import with_network_table
from deeds.launcher.preflight import files_of, output_path, problem_for
from deeds.protocol.access import DEFAULT_TIMEOUT_S

if TYPE_CHECKING:
    from deeds.algorithm import Algorithm


def solve(
    problem: Source,
    *,
    algorithm: "str | Algorithm" = Settings.algorithm,
    options: Mapping[str, Any] | None = None,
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
    gap: float | None = None,
    time_limit: float | None = None,
    window: int = Settings.window,
    omega: float = Settings.omega,
    margin: float = Settings.margin,
    iterations: int = Settings.iterations,
    sums_only: bool = Settings.sums_only,
    backend: str = Settings.backend,
    memory_mb: float = Settings.memory_mb,
    trace: FilePath | None = None,
    restarts: int = DEFAULT_RESTARTS,
    timeout: float = DEFAULT_TIMEOUT_S,
    processes: int | None = None,
    latency_ms: float | None = None,
    bandwidth_mbps: float | None = None,
    network_table: TableLike | None = None,
) -> Result:
    """Solve on this machine, as `deeds solve` does with the flags of these names.

    `algorithm` is a name, or a `deeds.algorithm.Algorithm`. `options` are that algorithm's own.
    `problem`, and the keywords from `step` to `overload_price`, are those of `load`. Finding no schedule
    is not an error: see `Result.status`.
    Raises `InputError` for bad input or a job past a limit, and `RunError` if the run breaks.
    """
    settings = settings_of(
        algorithm,
        options,
        gap=gap,
        time_limit=time_limit,
        window=window,
        omega=omega,
        margin=margin,
        iterations=iterations,
        sums_only=sums_only,
        backend=backend,
        memory_mb=memory_mb,
        latency_ms=latency_ms,
        bandwidth_mbps=bandwidth_mbps,
    )
    if trace is not None:
        output_path(trace, *files_of(problem, forecast, generators, loads, storage, network_table))
    loaded = load(
        problem,
        step=step,
        forecast=forecast,
        generators=generators,
        loads=loads,
        demand_response=demand_response,
        storage=storage,
        continuous=continuous,
        step_minutes=step_minutes,
        n_1=n_1,
        shortage_price=shortage_price,
        overload_price=overload_price,
    )
    loaded = problem_for(settings.algorithm, loaded, must_be_continuous=bool(continuous))
    settings = with_network_table(settings, network_table, loaded)
    return solve_locally(
        loaded, settings, trace=trace, restarts=restarts, timeout=timeout, processes=processes
    )


def verify(
    problem: Source,
    result: Result | FilePath,
    *,
    actuals: TableLike | list[TableLike] | None = None,
    events: TableLike | list[TableLike] | None = None,
    feeds: FilePath | None = None,
    **changes: Any,
) -> list[str]:
    """Recheck every constraint and reported figure centrally. Returns the faults: none if all is sound.

    `changes` are keywords of `load`, such as the tables that the solve had. For live dispatch, `actuals` and
    `events` replace those that the result records, and `feeds` holds the owners' updates.
    """
    stored = result if isinstance(result, Result) else read_result(result)
    loaded, happened = load(problem, **changes), actuals_of(stored.operation)
    if actuals is not None or events is not None:
        from deeds.cases.live.reading import read_changes  # The readers of tables are slow to import.

        others = {name: value for name, value in changes.items() if name != "forecast"}
        bare = None if changes.get("forecast") is None else partial(load, problem, **others)
        given = read_changes(loaded, actuals, events, without_forecast=bare)
        happened = happened.replaced(given, actuals is not None, events is not None)
    updates = None if feeds is None else updates_in(Path(feeds), loaded)
    return verification.verify(loaded, stored, happened, updates)
