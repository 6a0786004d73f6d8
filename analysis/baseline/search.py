"""One run of HiGHS on a formulation."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from deeds.analysis.baseline.formulation import Formulation
from deeds.analysis.result import Schedule
from deeds.analysis.verify import welfare_and_cost
from deeds.cases.errors import RunError

_Model = highspy.HighsModelStatus


@dataclass(frozen=True)
class Goal:
    """When to stop. Times are on `time.perf_counter`."""

    started: float
    gap: float
    time_limit: float
    welfare: float


class Search:
    def __init__(
        self, formulation: Formulation, goal: Goal, on_row: Callable[[dict[str, Any]], None]
    ) -> None:
        self.schedule: Schedule | None = None
        self.bound: float | None = None
        self.infeasible = False
        self._formulation, self._goal, self._on_row = formulation, goal, on_row
        self._welfare, self._cost = -math.inf, 0.0
        self._cancelled = False

    def run(self, tolerance: float) -> None:
        highs = self._load()
        left = self._goal.time_limit - (time.perf_counter() - self._goal.started)
        options = {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": tolerance, "time_limit": max(left, 0.0)}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.cbMipInterrupt.subscribe(self._poll)
        self._run_interruptibly(highs)

        status, info = highs.getModelStatus(), highs.getInfo()
        # Every column with a gain is bounded, so "unbounded or infeasible" is infeasible.
        if status in (_Model.kInfeasible, _Model.kUnboundedOrInfeasible):
            self.infeasible = True
            return
        if status not in (_Model.kOptimal, _Model.kTimeLimit, _Model.kInterrupt):
            raise RunError(f"HiGHS stopped without an answer: {highs.modelStatusToString(status)}")
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            self._consider(highs.getSolution().col_value, info.mip_dual_bound)
        if math.isfinite(info.mip_dual_bound):
            self.bound = max(info.mip_dual_bound, self._welfare)

    def _load(self) -> Any:
        program = self._formulation.program
        # With nothing to decide there is no integer column, and HiGHS would then report no bound.
        program.add_columns(0, 0, 0, integer=True)
        gains, lower, upper, integer = program.columns()
        starts, columns, weights = program.matrix()
        new_solver: Any = highspy.Highs  # Its constructor has no annotations.
        highs = new_solver()
        highs.setOptionValue("output_flag", False)
        if self._formulation.fine:  # Presolve would take minutes, and not look at the time limit.
            highs.setOptionValue("presolve", "off")
        status = highs.passModel(
            *(program.column_count, program.row_count, len(weights)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize), program.offset),
            *(gains, lower, upper, *program.rows(), starts, columns, weights, integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise RunError("HiGHS refused the model: some coefficient is too large for it")
        return highs

    def _run_interruptibly(self, highs: Any) -> None:
        """Python handles Ctrl-C in the main thread only, and only while that is not inside HiGHS."""
        done = threading.Event()

        def work() -> None:
            try:
                highs.run()
            finally:
                done.set()

        threading.Thread(target=work, daemon=True).start()
        try:
            done.wait()
        finally:
            self._cancelled = True
            done.wait()

    def _improved(self, event: Any) -> None:
        self._consider(event.data_out.mip_solution, event.data_out.mip_dual_bound)

    def _consider(self, solution: Any, bound: float) -> None:
        schedule = self._formulation.schedule(np.array(solution))
        welfare, cost = welfare_and_cost(self._formulation.problem, schedule)
        if welfare > self._welfare:
            self.schedule, self._welfare, self._cost = schedule, welfare, cost
            row = {
                "phase": "incumbent",
                "time_s": time.perf_counter() - self._goal.started,
                "welfare": welfare,
            }
            if math.isfinite(bound):
                row |= {"bound": max(bound, welfare), "gap": max(self._gap(bound), 0.0)}
            self._on_row(row)

    def _gap(self, bound: float) -> float:
        # HiGHS's own gap is relative to the welfare, which may be near zero.
        return (bound - self._welfare) / max(abs(self._cost), 1.0)

    def _poll(self, event: Any) -> None:
        near = self._goal.gap > 0 and self._gap(event.data_out.mip_dual_bound) <= self._goal.gap
        reached = self.schedule is not None and (near or self._welfare >= self._goal.welfare)
        if reached or self._cancelled:
            event.interrupt()
