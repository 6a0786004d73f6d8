"""Solves a formulation: directly if it is convex, and else by branch and bound in HiGHS.

Limits after outages join as solutions pass them. HiGHS takes no integers beside quadratic costs, so those
become tangents: each MILP gives a bound and the levels, a QP finishes the schedule with those levels
fixed, and its solution adds tangents until the two meet (outer approximation).
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

from deeds.analysis.baseline.formulation import Dispatch, Formulation
from deeds.analysis.baseline.highs import Status, interruptibly, loaded
from deeds.analysis.baseline.program import Program
from deeds.analysis.coupling import network_faults
from deeds.analysis.result import OPTIMAL_GAP
from deeds.cases.errors import RunError
from deeds.cases.model.problem import Floats

if TYPE_CHECKING:
    from deeds.analysis.baseline.convex import Answer

_TANGENT_OFFSETS = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64)
"""In grid steps, either side of the relaxation's solution, where the first tangents touch."""


@dataclass(frozen=True)
class Goal:
    """When to stop. Times are on `time.perf_counter`."""

    started: float
    gap: float
    time_limit: float
    welfare: float

    @property
    def deadline(self) -> float:
        return self.started + self.time_limit


def solve_without_integers(
    formulation: Formulation, deadline: float, levels: Floats | None = None
) -> "Answer":
    """The integers are fixed at `levels`, or else relaxed."""
    from deeds.analysis.baseline.convex import solve_convex  # SciPy is slow to import

    while True:
        program = formulation.program
        if levels is not None:
            columns = program.columns()
            columns[1:3, np.flatnonzero(columns[3])] = levels
            program = program.with_columns(columns)
        answer = solve_convex(program, deadline)
        if isinstance(answer, str) or not formulation.add_outage_limits(answer.x):
            return answer


class Search:
    def __init__(
        self, formulation: Formulation, goal: Goal, on_row: Callable[[dict[str, Any]], None]
    ) -> None:
        self.best: Dispatch | None = None
        self.bound: float | None = None
        self.prices: dict[int, list[float]] | None = None
        self.infeasible = False
        self.solver = "highs"
        self._formulation, self._goal, self._on_row = formulation, goal, on_row
        columns = formulation.program.columns()
        self._integers, self._curved = np.flatnonzero(columns[3]), np.flatnonzero(columns[4])
        self._touching: list[Floats] = []
        self._cancelled = threading.Event()

    def run(self, tolerance: float, *, priced: bool) -> None:
        """Unless `priced`, the problem is one MILP, and nothing else is solved."""
        if priced:
            relaxed = solve_without_integers(self._formulation, self._goal.deadline)
            if isinstance(relaxed, str):
                self.infeasible = relaxed == "infeasible"
                return
            self.bound, self.prices = relaxed.bound, self._formulation.prices(relaxed.duals)
            if not self._integers.size:
                self.solver = relaxed.solver
                self._consider(relaxed.x, relaxed.bound)
                return
            offsets = np.unique(np.outer(_TANGENT_OFFSETS, [-1, 1])) * self._formulation.problem.step_mw
            self._touching = [relaxed.x[self._curved] + offset for offset in offsets]
        tried = set()
        while (x := self._branch_and_bound(tolerance)) is not None and priced:
            tightened = self._formulation.add_outage_limits(x)
            levels = np.round(x[self._integers]) + 0.0
            if levels.tobytes() not in tried:
                tried.add(levels.tobytes())
                tightened |= self._finish(x, levels)
            closed = self._gap(self.bound) <= OPTIMAL_GAP / 10
            if (
                closed
                or self._reached(self.bound)
                or not tightened
                or time.perf_counter() > self._goal.deadline
            ):
                return

    def _finish(self, x: Floats, levels: Floats) -> bool:
        """The best schedule with these levels. Says whether the next MILP will be tighter."""
        rows = self._formulation.program.row_count
        finished = solve_without_integers(self._formulation, math.inf, levels)
        if not isinstance(finished, str):
            self._touching += [x[self._curved], finished.x[self._curved]]
            welfare = self._consider(finished.x, self.bound, replacing=True)
            if self._formulation.problem.continuous and self.best and welfare == self.best.welfare:
                self.prices = self._formulation.prices(finished.duals)
        return bool(self._curved.size) or self._formulation.program.row_count > rows

    def _branch_and_bound(self, tolerance: float) -> Floats | None:
        # With very many levels, presolve would take minutes, and not look at the time limit.
        options = {"presolve": "off"} if self._formulation.fine else {}
        highs = loaded(self._linearised(), mip_rel_gap=0.0, mip_feasibility_tolerance=tolerance, **options)
        highs.setOptionValue("time_limit", max(self._goal.deadline - time.perf_counter(), 0.0))
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.cbMipInterrupt.subscribe(self._poll)
        interruptibly(highs.run, self._cancelled)

        status, info = highs.getModelStatus(), highs.getInfo()
        # Either every column with a gain is bounded, or the relaxation had a bound.
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            self.infeasible = self.best is None
            return None
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
            raise RunError(f"HiGHS stopped without an answer: {highs.modelStatusToString(status)}")
        if math.isfinite(info.mip_dual_bound):
            self.bound = min(info.mip_dual_bound, math.inf if self.bound is None else self.bound)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        x = np.array(highs.getSolution().col_value)
        self._consider(x, self.bound)
        return x

    def _linearised(self) -> Program:
        program = self._formulation.program.copy()
        # With nothing to decide there is no integer column, and HiGHS would then report no bound.
        program.add_columns(0, 0, 0, integer=True)
        if self._curved.size:
            _, lower, upper, _, curvature = program.columns()[:, self._curved]
            paid = program.add_columns(-np.ones(len(curvature)), 0, np.inf)
            for point in np.clip(self._touching, lower, upper):
                rows = program.add_rows(-curvature * point**2, np.inf)
                program.add_entries(rows, paid, 1)
                program.add_entries(rows, self._curved, -2 * curvature * point)
        return program

    def _improved(self, event: Any) -> None:
        self._consider(np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound)

    def _consider(self, solution: Floats, bound: float | None, *, replacing: bool = False) -> float | None:
        """Keeps the schedule if it is the best so far or, when `replacing`, as good within rounding."""
        x, problem = solution.copy(), self._formulation.problem
        x[self._integers] = np.round(x[self._integers])
        found = self._formulation.dispatch(x)
        if problem.contingencies and network_faults(problem, found.injection, self._formulation.changes):
            return None
        allowance = replacing * OPTIMAL_GAP / 10 * max(abs(found.cost), 1.0)
        if self.best is None or found.welfare + allowance > self.best.welfare:
            self.best = found
            row = {
                "phase": "incumbent",
                "time_s": time.perf_counter() - self._goal.started,
                "welfare": found.welfare,
            }
            if bound is not None and math.isfinite(bound):
                row |= {"bound": max(bound, found.welfare), "gap": max(self._gap(bound), 0.0)}
            self._on_row(row)
        return found.welfare

    def _gap(self, bound: float | None) -> float:
        # HiGHS's own gap is relative to the welfare, which may be near zero.
        if self.best is None or bound is None:
            return math.inf
        return (bound - self.best.welfare) / max(abs(self.best.cost), 1.0)

    def _reached(self, bound: float | None) -> bool:
        near = self._goal.gap > 0 and self._gap(bound) <= self._goal.gap
        return self.best is not None and (near or self.best.welfare >= self._goal.welfare)

    def _poll(self, event: Any) -> None:
        if self._reached(event.data_out.mip_dual_bound) or self._cancelled.is_set():
            event.interrupt()
