"""What one bus's own units answer to prices."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from deeds.agents.backends.responses.arrays import Query, Response
from deeds.agents.backends.responses.layout import bus_prices
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.backends.step_tables.arrays import Choices
from deeds.agents.context import Context
from deeds.agents.memory import require_memory
from deeds.agents.priced.bounds import VariableBounds
from deeds.agents.priced.lattice import build_lattice
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.relaxations import off_the_grid, without_ramps
from deeds.agents.priced.tables import Table
from deeds.cases.model.problem import Floats, Generator
from deeds.protocol.messages.prices import Finish, Prices, Sums, TableRequest

BYTES_PER_LEVEL = 120
"""The lattice, the work arrays of the trajectory pass, and a few trials' reduced costs."""
ANY_FINITE = 1e300
"""As a limit on reduced cost, it drops only the levels that no trajectory passes through."""


class Offers:
    def __init__(self, context: Context, bounds: VariableBounds) -> None:
        self._context, self._view, self._units = context, context.view, context.holdings.units
        self._bounds, self._backend, self._monitored = bounds, context.backend, context.view.ptdf
        self._lattice: Lattice
        self._stride = 1

    def note(self, order: Prices) -> None:
        """Takes in the parts of an order that hold until they are sent again."""
        if order.monitored is not None:
            self._monitored = self._view.ptdf[order.monitored]
        if (spacing := order.spacing) and self._units:
            if spacing.around is None:
                levels = sum(int(np.sum(unit.reach[1] - unit.reach[0] + 1)) for unit in self._units)
                rows = levels // spacing.stride
                require_memory(self._context, rows, rows * BYTES_PER_LEVEL, "a coarser --step")
            centre = None if spacing.around is None else self._bounds.levels(spacing.around)
            self._lattice, self._stride = build_lattice(self._units, spacing, centre), spacing.stride

    def respond(self, order: Prices) -> Response:
        """The other methods take this answer, and refer to the same order."""
        query = Query(
            order.constraints,
            order.prices,
            [self._bounds.sets[number] for number in order.bounds],
            order.until,
            order.smoothing,
            order.rays,
            order.hessians,
            order.span,
            order.near,
            order.checked,
            with_reduced_costs=order.tables is not None or order.probe == "branching",
        )
        return self._backend.respond(self._lattice, self._view.ptdf, self._monitored, query)

    def sums(self, order: Prices, response: Response) -> Sums:
        return Sums(
            round=order.round,
            best=response.best,
            smoothed=response.smoothed,
            usage=response.usage,
            covariance=response.covariance,
            flows=response.flows,
            probed=self._probe(order, response) if order.probe else None,
        )

    def tables(self, order: Prices, response: Response, request: TableRequest, trial: int) -> Iterator[Table]:
        """By unit, the table with a row for each of its levels at the step asked for."""
        first = bisect_left(order.constraints, request.step * (1 + 2 * len(self._view.ptdf)))
        usage = response.usage_per_level[first : first + request.widths.shape[1]]
        limit = min(request.cost_limit, ANY_FINITE)
        for unit, ramp in enumerate(map(min, self._lattice.ramps.tolist())):
            at = trial, unit, request.step
            moments = response.mean.item(at), response.variance.item(at)
            grain = max(ramp * request.grain, 1) if ramp < math.inf else 0
            salt = (self._view.bus * 2**32 + unit * 2**20) % 2**63
            choices = Choices(*self._listed(response, *at), usage, *moments, limit, grain, salt)
            yield Table(*self._backend.unit_table(choices), True)

    def marginal_prices(self, finish: Finish) -> Floats | None:
        """The locational marginal prices: per MW, and undiscounted."""
        if finish.prices is None:
            return None
        earned = bus_prices(finish.constraints, self._view.ptdf, finish.prices[None], self._view.horizon)
        return np.asarray(earned[0] / self._view.step_mw / self._view.discount)

    def binding_ramps(self, finish: Finish) -> tuple[str, ...]:
        """The generators whose ramps or zones a proof of infeasibility rests on."""
        if finish.prices is None or not self._units:
            return ()
        prices, horizon = finish.prices[None], self._view.horizon
        order = Prices(constraints=finish.constraints, bounds=(0,), prices=prices, rays=1, until=horizon)
        gains = (without_ramps(self._context, order) - self.respond(order).unit_best)[0]
        held = gains > Parameters.binding_gain * np.abs(prices).max()
        return tuple(unit.source.id for unit, binds in zip(self._units, held, strict=True) if binds)

    def _listed(self, response: Response, trial: int, unit: int, step: int) -> tuple[Floats, Floats]:
        """The levels on offer, and their reduced costs."""
        starts, at = self._lattice.starts, unit * self._view.horizon + step
        where = slice(starts.item(at), starts.item(at + 1))
        return self._lattice.levels[where], response.reduced_cost[trial, where]

    def _probe(self, order: Prices, response: Response) -> Floats:
        if order.probe == "cost":
            return np.array([self._cost(bounds) for bounds in order.bounds])
        if order.probe in ("ramps", "grid"):
            relaxed = without_ramps if order.probe == "ramps" else off_the_grid
            return np.asarray((relaxed(self._context, order) - response.unit_best).sum(axis=1))
        found = [self._candidate(response, trial, order.smoothing) for trial in range(len(order.bounds))]
        self._bounds.candidates = [candidate[1:] for candidate in found]
        return np.array([candidate[0] for candidate in found])

    def _candidate(self, response: Response, trial: int, smoothing: float) -> tuple[float, int, int, float]:
        """(score, unit, step, level) of the decision whose mean is dearest to realise; 0 if none is open."""
        most, variance = (0.0, 0, 0, 0.0), response.variance[trial]
        allowed = response.reduced_cost[trial] < np.inf
        undecided = np.flatnonzero(np.add.reduceat(allowed, self._lattice.starts[:-1], dtype=np.int64) > 1)
        ranked = undecided[np.argsort(-variance.take(undecided), kind="stable")]
        for flat in ranked[: Parameters.branching_candidates].tolist():
            unit, step = divmod(flat, variance.shape[1])
            levels, costs = self._listed(response, trial, unit, step)
            levels, costs = levels[costs < np.inf], costs[costs < np.inf]
            mean = response.mean[trial, unit, step]
            below = min(max(int(levels.searchsorted(mean, "right")) - 1, 0), len(levels) - 2)
            # Inside a zone there is no reduced cost, so the distances to its ends count instead.
            distance = abs((mean - levels[below]) * (levels[below + 1] - mean)) / self._stride**2
            spread = distance + Parameters.variance_score * math.log1p(variance[unit, step])
            # An open decision must score above 0.
            score = float(max(min(costs[below], costs[below + 1]), 0) + smoothing * (spread + 1e-9))
            most = max(most, (score, unit, step, levels[below]))
        return most

    def _cost(self, bounds: int) -> float:
        """The discounted generation cost under variable bounds that fix every step."""
        steps, cost = np.arange(self._view.horizon), 0.0
        for unit, levels in zip(self._units, self._bounds.levels(bounds), strict=True):
            if isinstance(unit.source, Generator):
                cost -= float(unit.welfare(steps, levels).sum())
        return cost
