"""What one bus's own units answer to prices."""

import math
from collections.abc import Iterator

import numpy as np

from deeds.agents.backends.responses.arrays import Query, Response
from deeds.agents.backends.responses.layout import bus_prices
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.backends.step_tables.arrays import Choices
from deeds.agents.context import Context
from deeds.agents.memory import require_memory
from deeds.agents.priced.bounds import VariableBounds
from deeds.agents.priced.lattice import build_lattice, cropped
from deeds.agents.priced.outlook import ValueFunctions
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.relaxations import off_the_grid, without_ramps
from deeds.agents.priced.tables import Table
from deeds.cases.model.problem import Floats, Generator
from deeds.protocol.messages.prices import ByBus, Finish, Prices, Sums, TableRequest

BYTES_PER_LEVEL = 120
"""The lattice, the work arrays of the trajectory pass, and a few trials' reduced costs."""
ANY_FINITE = 1e300
"""As a limit on reduced cost, it drops only the levels that no trajectory passes through."""


class Offers:
    def __init__(self, context: Context, bounds: VariableBounds) -> None:
        self._context, self._view, self._units = context, context.view, context.holdings.units
        self._bounds, self._backend, self._monitored = bounds, context.backend, context.view.ptdf
        self._lattice: Lattice
        self._steps: tuple[int, int, str] | None = None
        """The lattice covers only the steps of the latest order. Its arrays count from that order's first."""
        self._stride, self._horizon, self._width = 1, context.view.horizon, 1 + 2 * len(context.view.ptdf)
        self._outlook: ValueFunctions
        self.has_sent_by_bus = False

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
            self._bounds.lattice = build_lattice(self._units, spacing, centre)
            self._stride, self._steps = spacing.stride, None
        if (outlook := order.outlook) and self._units:
            prices = bus_prices(
                outlook.constraints, self._view.ptdf, outlook.prices[None], self._view.horizon
            )
            self._outlook = ValueFunctions(self._bounds.lattice, prices[0], self._bounds.sets[outlook.bounds])
            self._steps = None

    def respond(self, order: Prices) -> Response:
        """The other methods take this answer, and refer to the same order."""
        since, until, sets = order.since, order.until, self._bounds.sets
        if self._steps != (steps := (since, until, order.outside)):
            self._steps, self._lattice = steps, self._lattice_for(order)
        whole, checked = until - since == self._horizon, None if order.by_bus else order.checked
        query = Query(
            order.constraints - since * self._width if since else order.constraints,
            order.prices,
            [sets[n][:2] if whole else sets[n][:2, :, since:until].copy() for n in order.bounds],
            until - since,
            order.smoothing,
            order.rays,
            order.hessians,
            min(2 if order.by_bus else order.span, until - since),
            0 if order.by_bus else order.near,
            checked - since if since and checked is not None else checked,
            order.tables is not None or order.probe == "branching",
        )
        response = self._backend.respond(self._lattice, self._view.ptdf, self._monitored, query)
        if whole or order.outside == "apart":
            return response
        end, priced = until if order.outside == "fixed" else self._horizon, len(order.bounds) - order.rays
        welfare = {n: self._bounds.fixed_welfare(n, since, end) for n in set(order.bounds)}
        fixed = np.array([welfare[n] for n in order.bounds[:priced]] + [0.0] * order.rays)
        return response._replace(best=response.best + fixed, smoothed=response.smoothed + fixed)

    def sums(self, order: Prices, response: Response) -> Sums:
        return Sums(
            round=order.round,
            best=response.best,
            smoothed=response.smoothed,
            usage=None if order.by_bus else response.usage,
            covariance=None if order.by_bus else response.covariance,
            flows=response.flows,
            by_bus=self._unsummed(order, response) if order.by_bus else None,
            probed=self._probe(order, response) if order.probe else None,
        )

    def tables(self, order: Prices, response: Response, request: TableRequest, trial: int) -> Iterator[Table]:
        """By unit, the table with a row for each of its levels at the step asked for."""
        first = order.constraints.searchsorted(request.step * self._width)
        usage = response.usage_per_level[first : first + request.widths.shape[1]]
        limit = min(request.cost_limit, ANY_FINITE)
        for unit, ramp in enumerate(map(min, self._lattice.ramps.tolist())):
            at = trial, unit, request.step - order.since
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

    def _lattice_for(self, order: Prices) -> Lattice:
        """The value of the steps that are left out is added to the welfare of the steps at the ends."""
        since, until = order.since, order.until
        if until - since == self._horizon:
            return self._bounds.lattice
        lattice = cropped(self._bounds.lattice, self._horizon, since, until)
        for unit, ramps in enumerate(lattice.ramps.tolist()):
            starts = lattice.starts[unit * (until - since) :]
            first, last = (lattice.welfare[starts[at] : starts[at + 1]] for at in (0, until - since - 1))
            if order.outside == "later":
                last += self._outlook.later(unit, until - 1)
            elif order.outside == "apart" and min(ramps) < math.inf:
                first += self._outlook.entering(unit, since) if since else 0
                last += self._outlook.leaving(unit, until - 1) if until < self._horizon else 0
        return lattice

    def _unsummed(self, order: Prices, response: Response) -> ByBus:
        steps = slice(order.by_bus[0] - order.since, order.by_bus[1] - order.since)
        is_first, self.has_sent_by_bus = not self.has_sent_by_bus, True
        by_lag = response.by_lag[: order.hessians, steps]
        return ByBus(
            injection=response.injection[:, steps].reshape(1, -1),
            covariance=by_lag.astype(np.float32).reshape(1, -1) if order.hessians else None,
            ptdf=self._monitored[None] if is_first else None,
        )

    def _listed(self, response: Response, trial: int, unit: int, step: int) -> tuple[Floats, Floats]:
        """The levels on offer, and their reduced costs."""
        starts, at = self._lattice.starts, unit * response.mean.shape[2] + step
        where = slice(starts.item(at), starts.item(at + 1))
        return self._lattice.levels[where], response.reduced_cost[trial, where]

    def _probe(self, order: Prices, response: Response) -> Floats:
        if order.probe == "cost":
            return np.array(
                [self._cost(bounds) if order.outside == "fixed" else 0.0 for bounds in order.bounds]
            )
        if order.probe in ("ramps", "grid"):
            relaxed = without_ramps if order.probe == "ramps" else off_the_grid
            return np.asarray((relaxed(self._context, order) - response.unit_best).sum(axis=1))
        found = [self._candidate(response, trial, order.smoothing) for trial in range(len(order.bounds))]
        self._bounds.candidates = [(unit, order.since + step, level) for _, unit, step, level in found]
        return np.array([candidate[0] for candidate in found])

    def _candidate(self, response: Response, trial: int, smoothing: float) -> tuple[float, int, int, float]:
        """(score, unit, step, level) of the decision whose mean is dearest to realise; 0 if none is open."""
        most, variance = (0.0, 0, 0, 0.0), response.variance[trial]
        allowed = response.reduced_cost[trial] < np.inf
        undecided = np.flatnonzero(np.add.reduceat(allowed, self._lattice.starts[:-1], dtype=np.int64) > 1)
        ranked = undecided[np.argsort(-variance.take(undecided), kind="stable")]
        # A decision without variance scores next to nothing, so the first stands for all such.
        varying = int(np.count_nonzero(variance.take(ranked) > Parameters.least_variance))
        for flat in ranked[: min(max(varying, 1), Parameters.branching_candidates)].tolist():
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
