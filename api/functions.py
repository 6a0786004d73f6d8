"""Solving and verifying from Python."""

from deeds.agents.settings import Settings
from deeds.analysis import verify as verification
from deeds.analysis.result import Result, read_result
from deeds.cases.loading import FilePath, Source, load
from deeds.launcher.local import DEFAULT_RESTARTS, solve_locally
from deeds.protocol.access import DEFAULT_TIMEOUT_S


def solve(
    problem: Source,
    *,
    algorithm: str = Settings.algorithm,
    step: float | None = None,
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
) -> Result:
    """Solve with one process per bus on this machine, as `deeds solve` does with the flags of these names.

    `problem` is anything that `load` takes. Finding no schedule is not an error: see `Result.status`.
    Raises `InputError` for bad input or a job past a limit, and `RunError` if the run breaks.
    """
    settings = Settings(
        algorithm=algorithm,
        gap=gap,
        time_limit=time_limit,
        window=window,
        omega=omega,
        margin=margin,
        iterations=iterations,
        sums_only=sums_only,
        backend=backend,
        memory_mb=memory_mb,
    )
    return solve_locally(load(problem, step=step), settings, trace=trace, restarts=restarts, timeout=timeout)


def verify(problem: Source, result: Result | FilePath) -> list[str]:
    """Recheck every constraint and reported figure centrally. Returns the faults: none if all is sound."""
    return verification.verify(load(problem), result if isinstance(result, Result) else read_result(result))
