"""Runs the interior point to one goal, and decides when a solve has converged, stalled or run away."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deeds.agents.context import Context
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.newton import Newton, Point
from deeds.agents.interior.root.rounds import Rounds
from deeds.agents.interior.root.rows import ActiveRows
from deeds.agents.interior.root.warm import last_prices
from deeds.agents.program import Program
from deeds.cases.model.grid import Ints, balance_levels
from deeds.cases.model.problem import Floats
from deeds.protocol.logs import log
from deeds.protocol.messages.interior import Findings, Goal, Review, Scales, Start, Started
from deeds.protocol.messages.reports import Progress


@dataclass(frozen=True, eq=False)
class Solve:
    """The buses keep its best point under `number`."""

    number: int
    point: Point
    is_feasible: bool
    dual: float
    """No schedule costs less. In a relaxation, the units have answered its prices on the grid."""
    findings: Findings

    @property
    def gap(self) -> float:
        """Of the convex problem that it solved."""
        return gap_of(self.point, self.dual - self.findings.bound_gain)


def gap_of(point: Point, dual: float) -> float:
    return (point.cost - dual) / max(abs(point.generation_cost), 1.0)


class Solver:
    def __init__(self, context: Context, rounds: Rounds, scales: Scales) -> None:
        self._context, self.rounds, self._own = context, rounds, context.view.own
        self.is_relaxation = scales.on_grid > 0
        self._began, self._count = time.monotonic(), 0
        self._price: float = 2.0 ** (scales.price_exponents / max(scales.prices, 1))
        typical_range = 2.0 ** (scales.range_exponents / scales.ranges) if scales.ranges else math.inf
        self._power: float = scales.demand_mw or (typical_range if scales.ranges else 1.0)
        self._range = min(typical_range, self._power)
        self.tolerance = min(PARAMETERS.feasibility * self._power, PARAMETERS.feasibility_mw)
        """The most MW by which a schedule may miss a constraint."""
        soft = self._own.shortage_price or 0.0, self._own.overload_price or 0.0
        self._highest = max(scales.highest_price, self._price, *soft)
        self._in_play: NDArray[np.bool_] = np.zeros((0, self._own.horizon), bool)
        """[flowgate, step]: the line rows with which the next solve starts."""

    @property
    def seconds_left(self) -> float:
        if self._context.is_interrupted():
            return 0.0
        return max((self._context.settings.time_limit or math.inf) - (time.monotonic() - self._began), 0.0)

    def solve(
        self, goal: Goal, *, after: int = 0, attempt: int = 0, branches: Ints | None = None
    ) -> Program[Solve]:
        """Each further `attempt` starts further out, and lets prices rise higher."""
        own, rounds = self._own, self.rounds
        weights, price, highest = own.weights, self._price, self._highest
        overload = own.overload_price * weights if own.overload_price else None
        if goal == "feasibility":  # A line gives way only where no shortage would relieve it.
            weights, price, highest = np.ones(own.horizon), 1.0, 1.0
            overload = weights * PARAMETERS.line_priority
        further = PARAMETERS.restart_factor**attempt
        last = None if self._count else last_prices(rounds.flowgates, self._context.warm, weights)
        start = PARAMETERS.start_barrier if last is None else PARAMETERS.warm_barrier
        barrier = start * further * price * float(weights.mean()) * self._range
        hard = PARAMETERS.elastic_price * further * highest * float(weights.max())
        rows = ActiveRows(rounds.flowgates, price * weights, barrier, hard, overload)
        if goal == "feasibility":
            rows.without_prices(free_lines=bool(own.overload_price))
        steps, numbers = np.nonzero(self._in_play.T)
        rows.add(steps, numbers, None, barrier)
        if last is not None:
            rows.with_prices(last, barrier)
        order = Start(
            goal=goal,
            after=after,
            branches=branches,
            price=price,
            power=self._power,
            barrier=barrier,
            is_warm=last is not None,
        )
        started = yield from rounds.start(order, rows)
        newton = Newton(rounds, rows, started, self._fixed_flows(started), self.tolerance)
        best, dual, is_latest = yield from self._iterate(newton, rows, goal, may_give_up=not attempt)
        prices = -rounds.flowgates.coefficients[:, : len(best.prices)] @ best.prices
        findings = yield from rounds.bus.review(rounds.numbered(Review(keep=is_latest, prices=prices)))
        self._in_play, self._count = rows.by_flowgate(rows.is_line.astype(np.float64)) > 0, self._count + 1
        if is_feasible := best.violation <= self.tolerance:
            dual = best.dual + findings.bound_gain if self.is_relaxation and goal == "cost" else dual
        elif self.is_relaxation and goal == "cost":
            dual = -math.inf  # A hull with fewer vertices may lie above the cost.
        return Solve(self._count - 1, best, is_feasible, dual, findings)

    def refutes(self, feasibility: Solve) -> bool:
        return feasibility.dual > self.tolerance / 10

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
        self, newton: Newton, rows: ActiveRows, goal: Goal, *, may_give_up: bool
    ) -> Program[tuple[Point, float, bool]]:
        """The best point, the best dual value, and whether that point is the latest."""
        best = point = yield from newton.evaluate(keep=False)
        dual, idle, least = point.dual, 0, np.full(2, math.inf)
        for _ in range(PARAMETERS.most_iterations):
            log.debug("iteration", goal=goal, cost=point.cost, error=point.error, violation=point.violation)
            is_feasible, standing = best.violation <= self.tolerance, np.array([point.violation, point.error])
            yield self._progress(goal, best if is_feasible else None, dual)
            is_nearer = least[0] > self.tolerance / 100 and point.violation < 0.9 * least[0]
            has_gained = is_nearer or point.error < 0.9 * least[1]
            idle = 0 if has_gained or rows.entered else idle + 1
            least = standing if rows.entered else np.minimum(least, standing)
            if is_feasible and self._is_enough(goal, best, dual, idle):
                break
            has_run_away = may_give_up and not is_feasible and rows.strain > PARAMETERS.runaway
            if has_run_away or idle >= PARAMETERS.patience or not self.seconds_left:
                break
            try:
                yield from newton.advance()
            except FloatingPointError:
                break
            point = yield from newton.evaluate(keep=point is best)
            best, dual = min(best, point, key=self._rank), max(dual, point.dual)
        return best, dual, point is best

    def _rank(self, point: Point) -> tuple[bool, float]:
        return (True, point.violation) if point.violation > self.tolerance else (False, point.error)

    def _is_enough(self, goal: Goal, best: Point, dual: float, idle: int) -> bool:
        if goal == "feasibility":
            return best.error <= max(PARAMETERS.proof_share**2 * dual, self.tolerance / 100)
        gap, asked = gap_of(best, dual), self._context.settings.gap
        if asked and goal == "cost" and gap <= asked and not self.is_relaxation:
            return True
        # On a very small system, a gap that is a share of 1 would leave the prices open.
        money = min(
            max(abs(best.generation_cost), 1.0), self._price * self._power * float(self._own.weights.sum())
        )
        return best.error <= PARAMETERS.target_gap * money or (
            idle >= 2 and abs(gap) <= PARAMETERS.optimal_gap / 10
        )

    def _progress(self, goal: Goal, best: Point | None, dual: float) -> Progress:
        if goal != "cost" or self.is_relaxation:
            return Progress(round=self.rounds.count, phase="relaxation" if goal == "cost" else goal)
        return Progress(
            round=self.rounds.count,
            phase="interior point",
            welfare=-best.cost if best else None,
            bound=-dual,
            gap=max(gap_of(best, dual), 0.0) if best else None,
        )
