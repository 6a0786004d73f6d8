"""Programmes without integers: an LP goes to HiGHS, and a QP to Clarabel."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from deeds.analysis.baseline.highs import Status, interruptibly, loaded
from deeds.analysis.baseline.program import Program
from deeds.analysis.extras import require_extra
from deeds.cases.errors import InputError, RunError
from deeds.cases.model.problem import Floats

_RESIDUAL = 1e-6
"""How far a solution may pass a row, in the scaled programme's units: MW, or less for a small problem."""
_GAP = 1e-8


@dataclass(frozen=True)
class Solution:
    x: Floats
    duals: Floats
    """By row, the welfare gained for each unit by which its bounds rise."""
    bound: float
    solver: str


Answer = Solution | Literal["infeasible", "out of time"]
_Attempt = Answer | Literal["unbounded", "unsure"]


@dataclass(frozen=True)
class _Scaled:
    """Minimises costs · x + curvature · x², over the columns that are not fixed."""

    costs: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    matrix: Any
    row_lower: Floats
    row_upper: Floats

    def value(self, x: Floats) -> float:
        return float(self.costs @ x + self.curvature @ x**2)

    def residual(self, x: Floats) -> float:
        rows = self.matrix @ x
        return float(np.maximum(self.row_lower - rows, rows - self.row_upper).max(initial=0))


def solve_convex(program: Program, deadline: float) -> Answer:
    """Takes integer columns as real ones. `deadline` is on `time.perf_counter`."""
    gains, lower, upper, _, curvature = program.columns()
    starts, columns, weights = program.matrix()
    matrix = sparse.csr_array((weights, columns, starts), shape=(program.row_count, program.column_count))
    matrix.eliminate_zeros()
    free, x = lower != upper, np.where(lower == upper, lower, 0.0)
    row_lower, row_upper = program.rows() - matrix @ x
    # Solvers' tolerances are absolute, so a feeder of kilowatts is solved in smaller units.
    unit = min(_typical(np.r_[row_lower, row_upper, lower, upper]), 1.0)
    price = _typical(np.abs(gains[free]) + curvature[free] * unit)
    matrix = matrix[:, free]
    used = (np.diff(matrix.indptr) > 0) & (np.isfinite(row_lower) | np.isfinite(row_upper))
    if np.maximum(row_lower, -row_upper)[~used].max(initial=0) > _RESIDUAL * unit / 10:
        return "infeasible"
    scaled = _Scaled(
        *(-gains[free] / price, curvature[free] * unit / price, lower[free] / unit, upper[free] / unit),
        *(matrix[used], row_lower[used] / unit, row_upper[used] / unit),
    )
    answer = _solve(scaled, deadline) if free.any() else Solution(x[free], np.zeros(0), 0.0, "highs")
    if not isinstance(answer, Solution):
        return answer
    bound = program.offset + float(gains @ x - curvature @ x**2) - answer.bound * unit * price
    x[free] = np.clip(answer.x * unit, lower[free], upper[free])
    duals = np.zeros(program.row_count)
    duals[used] = -answer.duals * price
    return Solution(x + 0.0, duals, bound, answer.solver)


def _typical(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(2 ** np.round(np.log2(np.quantile(sizes, 0.75)))) if sizes.size else 1.0


def _solve(scaled: _Scaled, deadline: float) -> Answer:
    """Its bound and duals are those of the scaled cost."""
    for attempt in _attempts(scaled, deadline):
        if attempt == "unbounded":
            raise InputError(
                "the welfare has no bound: devices without limits can trade at a profit for ever"
            )
        if isinstance(attempt, Solution):
            if scaled.residual(np.clip(attempt.x, scaled.lower, scaled.upper)) <= _RESIDUAL:
                return attempt
        elif attempt != "unsure":
            return attempt
    raise RunError("neither HiGHS nor Clarabel could solve the problem accurately")


def _attempts(scaled: _Scaled, deadline: float) -> Iterator[_Attempt]:
    if not scaled.curvature.any():
        yield _highs(scaled, deadline)
        yield _highs(scaled, deadline, solver="ipm")
        yield _highs(scaled, deadline, presolve="off")
    yield _clarabel(scaled, deadline, 100.0)
    # An interior point cannot tell barely feasible from barely infeasible, but the simplex method can.
    yield _feasibility(scaled, deadline)
    for unit in (1.0, 1e4, 10.0, 1e3):
        yield _clarabel(scaled, deadline, unit)


def _feasibility(scaled: _Scaled, deadline: float) -> _Attempt:
    """Minimises by how much the rows are passed, which always has an answer."""
    rows = sparse.eye_array(len(scaled.row_lower))
    ones = np.ones(2 * len(scaled.row_lower))
    costs = np.r_[np.zeros_like(scaled.costs), ones]
    elastic = replace(
        scaled,
        costs=costs,
        curvature=0 * costs,
        lower=np.r_[scaled.lower, 0 * ones],
        upper=np.r_[scaled.upper, np.inf * ones],
        matrix=sparse.hstack([scaled.matrix, rows, -rows], format="csr"),
    )
    answer = _highs(elastic, deadline)
    if isinstance(answer, Solution):
        return "infeasible" if answer.bound > _RESIDUAL / 10 else "unsure"
    return answer if answer == "out of time" else "unsure"


def _highs(scaled: _Scaled, deadline: float, **options: Any) -> _Attempt:
    program, entries = Program(), scaled.matrix.tocoo()
    program.add_columns(-scaled.costs, scaled.lower, scaled.upper)
    program.add_rows(scaled.row_lower, scaled.row_upper)
    program.add_entries(entries.row, entries.col, entries.data)
    left = max(deadline - time.perf_counter(), 0.0)
    highs, cancelled = (
        loaded(program, time_limit=left, small_matrix_value=1e-12, **options),
        threading.Event(),
    )
    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(lambda event: event.interrupt() if cancelled.is_set() else None)
    interruptibly(highs.run, cancelled)
    if (status := highs.getModelStatus()) != Status.kOptimal:
        known: dict[Any, _Attempt] = {
            Status.kInfeasible: "infeasible",
            Status.kUnbounded: "unbounded",
            Status.kTimeLimit: "out of time",
        }
        return known.get(status, "unsure")
    solution = highs.getSolution()
    x = np.array(solution.col_value)
    return Solution(x, -np.array(solution.row_dual), scaled.value(x), "highs")


def _clarabel(scaled: _Scaled, deadline: float, unit: float) -> _Attempt:
    """Solves for x / unit."""
    require_extra("baseline", "clarabel")
    import clarabel

    rows = sparse.vstack([scaled.matrix, sparse.eye_array(len(scaled.costs))], format="csr")
    lower, upper = np.r_[scaled.row_lower, scaled.lower] / unit, np.r_[scaled.row_upper, scaled.upper] / unit
    equal = np.flatnonzero(lower == upper)
    below, above = (np.flatnonzero(np.isfinite(ends) & (lower != upper)) for ends in (upper, lower))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    settings.time_limit = max(deadline - time.perf_counter(), 1e-9)
    solver = clarabel.DefaultSolver(
        sparse.diags_array(2 * scaled.curvature * unit, format="csc"),
        scaled.costs,
        sparse.vstack([rows[equal], rows[below], -rows[above]], format="csc"),
        np.r_[upper[equal], upper[below], -lower[above]],
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))],
        settings,
    )
    cancelled = threading.Event()
    solver.set_termination_callback(lambda info: cancelled.is_set())
    found = interruptibly(solver.solve, cancelled)
    if time.perf_counter() > deadline and str(found.status) != "Solved":
        return "out of time"
    if str(found.status) == "DualInfeasible":
        return "unbounded" if _feasibility(scaled, deadline) == "unsure" else "unsure"
    # Clarabel often stalls just short of such tight tolerances, so its point is judged here.
    gap = abs(found.obj_val - found.obj_val_dual) / max(abs(found.obj_val), 1 / unit)
    if not (gap <= _GAP and found.r_dual <= _GAP):
        return "unsure"
    signs = np.r_[-np.ones(len(equal) + len(below)), np.ones(len(above))]
    duals = np.bincount(np.r_[equal, below, above], signs * found.z, len(lower))[: len(scaled.row_lower)]
    return Solution(np.array(found.x) * unit, duals.astype(np.float64), found.obj_val_dual * unit, "clarabel")
