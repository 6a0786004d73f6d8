"""Runs the interior point to one goal, and decides when a solve has converged, stalled or run away."""

import math
import os
import time
from dataclasses import dataclass

import numpy as np

from deeds.agents.context import Context
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.newton import Newton, Point
from deeds.agents.interior.root.rounds import Rounds
from deeds.agents.interior.root.rows import ActiveRows
from deeds.agents.program import Program
from deeds.cases.model.grid import balance_levels
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import Findings, Goal, Review, Scales, Start, Started
from deeds.protocol.messages.reports import Progress

DEBUG = os.environ.get("DBG")


@dataclass(frozen=True, eq=False)
class Solve:
    """The buses keep its best point under `number`."""

    number: int
    point: Point
    dual: float
    """The best of any iteration."""
    findings: Findings

    @property
    def is_feasible(self) -> bool:
        return self.point.violation <= PARAMETERS.accepted_mw

    @property
    def gap(self) -> float:
        return gap_of(self.point, self.dual)


def gap_of(point: Point, dual: float) -> float:
    return (point.cost - dual) / max(abs(point.generation_cost), 1.0)


class Solver:
    def __init__(self, context: Context, rounds: Rounds, scales: Scales) -> None:
        self._context, self.rounds, self._own = context, rounds, context.view.own
        self.is_relaxation = scales.on_grid > 0
        self._began, self._count = time.monotonic(), 0
        self.price = 2.0 ** (scales.price_exponents / max(scales.prices, 1))
        typical_range = 2.0 ** (scales.range_exponents / scales.ranges) if scales.ranges else math.inf
        self.power = scales.demand_mw or (typical_range if scales.ranges else 1.0)
        self._range = min(typical_range, self.power)
        soft = self._own.shortage_price or 0.0, self._own.overload_price or 0.0
        self._highest = max(scales.highest_price, self.price, *soft)
        self._binding: Floats = np.zeros((0, self._own.horizon), bool)
        """[flowgate, step]: the rows with which the next solve starts."""

    @property
    def seconds_left(self) -> float:
        if self._context.is_interrupted():
            return 0.0
        return max((self._context.settings.time_limit or math.inf) - (time.monotonic() - self._began), 0.0)

    def solve(self, goal: Goal, *, after: int = 0, attempt: int = 0, patient: bool = False) -> Program[Solve]:
        """Each further `attempt` starts further out. Unless `patient`, it gives up when prices run away."""
        own, rounds = self._own, self.rounds
        weights, price, highest = own.weights, self.price, self._highest * 30.0**attempt
        overload = own.overload_price * weights if own.overload_price else None
        if goal == "feasibility":  # A line gives way only where no shortage would relieve it.
            weights, price, highest = np.ones(own.horizon), 1.0, 1.0
            overload = weights * PARAMETERS.line_priority
        barrier = PARAMETERS.start_barrier * 10.0**attempt * price * float(weights.mean()) * self._range
        order = Start(goal=goal, after=after, price=price, power=self.power, barrier=barrier)
        hard = PARAMETERS.elastic_price * highest * float(weights.max())
        rows = ActiveRows(rounds.flowgates, price * weights, barrier, hard, overload)
        if goal == "feasibility":
            rows.without_prices(free_lines=bool(own.overload_price))
        started = yield from rounds.start(order, rows)
        fixed = self._fixed_flows(started)
        rows.add(*np.nonzero(self._binding.T), None, barrier)
        newton = Newton(rounds, rows, order, started, fixed)
        scale = price * self.power * float(weights.sum())
        best, dual, is_latest = yield from self._iterate(newton, rows, goal, scale, patient=patient)
        prices = -rounds.flowgates.coefficients[:, : len(best.prices)] @ best.prices
        findings = yield from rounds.bus.review(rounds.numbered(Review(keep=is_latest, prices=prices)))
        self._binding = rows.by_flowgate(rows.is_line) != 0
        self._count += 1
        return Solve(self._count - 1, best, dual, findings)

    def _fixed_flows(self, started: Started) -> Floats:
        power_flow = self.rounds.flowgates.power_flow
        ports = np.arange(len(power_flow.port_buses))
        fixed = power_flow.offset + self.rounds.flows(started.injections, ports)
        if (
            started.off_grid is not None
        ):  # As on the grid, the remainder falls to each island's reference bus.
            exact, step = self.rounds.flows(started.off_grid, ports)[: power_flow.islands], self._own.step_mw
            fixed[: power_flow.islands] -= exact + step * balance_levels(exact, step)
        return fixed

    def _iterate(
        self, newton: Newton, rows: ActiveRows, goal: Goal, scale: float, *, patient: bool
    ) -> Program[tuple[Point, float, bool]]:
        """The best point, the best dual value, and whether that point is the latest."""
        best, dual, is_best, idle = None, -math.inf, False, 0
        least = [math.inf, math.inf]
        for _ in range(PARAMETERS.most_iterations):
            point = yield from newton.evaluate(keep=is_best)
            dual, is_best = (
                max(dual, point.dual),
                best is None or self._rank(point, scale) < self._rank(best, scale),
            )
            best = point if is_best or best is None else best
            feasible = best.violation <= PARAMETERS.accepted_mw
            if goal == "cost":
                yield self._progress(best if feasible else None, dual)
            gains = [point.violation < 0.9 * least[0], point.error < 0.9 * least[1], rows.entered]
            idle = 0 if any(gains) else idle + 1
            least = (
                [min(least[0], point.violation), min(least[1], point.error)]
                if not rows.entered
                else [point.violation, point.error]
            )
            if DEBUG:
                print(
                    f"{goal} {_:3d} cost {point.cost:.10g} dual {point.dual:.10g} err {point.error:.2e} viol {point.violation:.2e} res {newton._system.residual:.1e} rows {len(rows.steps)} new {rows.entered} steps {newton._steps[0]:.3f} {newton._steps[1]:.3f} strain {rows.strain:.1e}"
                )
            if feasible and self._is_enough(best, dual, scale, idle, goal):
                break
            runaway = not patient and rows.strain > PARAMETERS.runaway and not feasible
            if idle >= PARAMETERS.patience or runaway or not self.seconds_left or point.error < 1e-30 * scale:
                break
            try:
                yield from newton.advance()
            except FloatingPointError:
                break
        assert best
        return best, dual, is_best

    def _rank(self, point: Point, scale: float) -> tuple[bool, float]:
        if point.violation > PARAMETERS.accepted_mw:
            return True, point.violation
        return False, point.error + point.violation * scale / self.power / self._own.horizon

    def _is_enough(self, best: Point, dual: float, scale: float, idle: int, goal: Goal) -> bool:
        if goal == "feasibility":
            close = best.error <= max(PARAMETERS.proof_share**2 * dual, PARAMETERS.accepted_mw / 100)
            return close or best.cost < PARAMETERS.accepted_mw / 100
        gap, asked = gap_of(best, dual), self._context.settings.gap
        if asked and goal == "cost" and gap <= asked:
            return True
        money = min(max(abs(best.generation_cost), 1.0), scale)
        converged = best.error <= PARAMETERS.target_gap * money and not best.violation
        return converged or (idle >= 2 and gap <= PARAMETERS.optimal_gap / 10)

    def _progress(self, best: Point | None, dual: float) -> Progress:
        return Progress(
            round=self.rounds.count,
            phase="interior point",
            welfare=-best.cost if best and not self.is_relaxation else None,
            bound=None if self.is_relaxation else -dual,
            gap=max(gap_of(best, dual), 0.0) if best and not self.is_relaxation else None,
        )
