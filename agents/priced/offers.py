"""What one bus's own units answer to prices. This is the only part of P-DEEDS that sees costs."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from deeds.agents.backends.responses.arrays import Response
from deeds.agents.backends.responses.layout import bus_prices
from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.backends.step_tables.arrays import Choices
from deeds.agents.context import Context
from deeds.agents.memory import require_memory
from deeds.agents.priced.lattice import build_lattice
from deeds.agents.priced.plans import Plans
from deeds.cases.model.grid import level_at_least, level_at_most
from deeds.cases.model.problem import Floats, Generator
from deeds.protocol.messages.prices import Ask, Finish, Prices, Sums, Table

BYTES_PER_LEVEL = 120
"""The lattice, the work arrays of the trajectory pass, and a few trials' losses."""
MOST_DOUBTS = 12
"""Only this many of the decisions with the widest spread are looked at for a branch."""


class Offers:
    def __init__(self, context: Context, plans: Plans) -> None:
        self._context, self._view, self._units = context, context.view, context.holdings.units
        self._plans, self._backend, self._monitored = plans, context.backend, context.view.ptdf
        self._lattice: Lattice
        self._stride = 1

    def note(self, order: Prices) -> None:
        """Takes in the parts of an order that hold until they are sent again."""
        if order.monitored is not None:
            self._monitored = self._view.ptdf[order.monitored]
        if (spacing := order.spacing) and self._units:
            if spacing.around is None:
                rows = (
                    sum(int(np.sum(unit.reach[1] - unit.reach[0] + 1)) for unit in self._units)
                    // spacing.stride
                )
                require_memory(self._context, rows, rows * BYTES_PER_LEVEL, "a coarser --step")
            centre = None if spacing.around is None else self._plans.levels(spacing.around)
            self._lattice, self._stride = build_lattice(self._units, spacing, centre), spacing.stride

    def respond(self, order: Prices) -> Response:
        """The other methods take this answer, and refer to the same order."""
        ranges = [self._plans.ranges[plan] for plan in order.plans.tolist()]
        return self._backend.respond(self._lattice, self._view.ptdf, self._monitored, order, ranges)

    def sums(self, order: Prices, response: Response) -> Sums:
        return Sums(
            round=order.round,
            totals=response.totals,
            covariance=response.covariance,
            flows=response.flows,
            probed=self._probe(order, response) if order.probe else None,
        )

    def tables(self, order: Prices, response: Response, ask: Ask) -> Iterator[Table]:
        """By unit, the table with a row for each of its levels at the step asked for."""
        first = bisect_left(order.constraints, ask.step * (1 + 2 * len(self._view.ptdf)))
        usage, limit = response.usage[first : first + ask.guide.shape[1]], min(ask.loss_limit, 1e300)
        for unit, ramp in enumerate(map(min, self._lattice.ramps.tolist())):
            at = ask.trial, unit, ask.step
            moments = response.mean.item(at), response.variance.item(at)
            grain = max(ramp * ask.grain, 1) if ramp < math.inf else 0
            salt = (self._view.bus * 2**32 + unit * 2**20) % 2**63
            choices = Choices(*self._listed(response, *at), usage, *moments, limit, grain, salt)
            columns, moments_of_usage = self._backend.unit_table(choices)
            yield Table(columns=columns, moments=moments_of_usage, complete=True)

    def marginal_prices(self, finish: Finish) -> Floats | None:
        """Per MW, and undiscounted."""
        if finish.prices is None:
            return None
        earned = bus_prices(finish.constraints, self._view.ptdf, finish.prices[None], self._view.horizon)
        return np.asarray(earned[0] / self._view.step_mw / self._view.discount)

    def binding_ramps(self, finish: Finish) -> tuple[str, ...]:
        """The generators whose ramps or zones a proof of infeasibility rests on."""
        if finish.prices is None or not self._units:
            return ()
        order = Prices(
            constraints=finish.constraints,
            plans=np.zeros(1, np.int64),
            trials=np.concatenate([[0.0, 0.0], finish.prices])[None],
            until=self._view.horizon,
        )
        held = self._relief(order, self.respond(order))[0] > 1e-6 * np.abs(finish.prices).max()
        return tuple(unit.source.id for unit, binds in zip(self._units, held, strict=True) if binds)

    def _listed(self, response: Response, trial: int, unit: int, step: int) -> tuple[Floats, Floats]:
        """The levels on offer, and their losses."""
        starts, at = self._lattice.starts, unit * self._view.horizon + step
        where = slice(starts.item(at), starts.item(at + 1))
        return self._lattice.levels[where], response.loss[trial, where]

    def _probe(self, order: Prices, response: Response) -> Floats:
        if order.probe == "cost":
            return np.array([self._cost(plan) for plan in order.plans.tolist()])
        if order.probe == "relief":
            return np.asarray(self._relief(order, response).sum(axis=1))
        found = [self._hesitation(response, trial, row[1]) for trial, row in enumerate(order.trials)]
        self._plans.doubts = [doubt[1:] for doubt in found]
        return np.array([doubt[0] for doubt in found])

    def _hesitation(
        self, response: Response, trial: int, temperature: float
    ) -> tuple[float, int, int, float]:
        """(score, unit, step, level) of the decision whose mean is dearest to realise; 0 if none is open."""
        most, variance = (0.0, 0, 0, 0.0), response.variance[trial]
        choices = np.add.reduceat(response.loss[trial] < np.inf, self._lattice.starts[:-1], dtype=np.int64)
        undecided = np.flatnonzero(choices > 1)
        widest = undecided[np.argsort(-variance.take(undecided), kind="stable")[:MOST_DOUBTS]]
        for unit, step in (divmod(flat, variance.shape[1]) for flat in widest.tolist()):
            levels, loss = self._listed(response, trial, unit, step)
            levels, loss = levels[loss < np.inf], loss[loss < np.inf]
            mean = response.mean[trial, unit, step]
            below = min(max(int(levels.searchsorted(mean, "right")) - 1, 0), len(levels) - 2)
            # A zone has no loss to read, so its width stands in.
            straddle = abs((mean - levels[below]) * (levels[below + 1] - mean)) / self._stride**2
            doubt = temperature * (straddle + 1e-3 * math.log1p(variance[unit, step]) + 1e-9)
            score = float(max(min(loss[below], loss[below + 1]), 0) + doubt)
            most = max(most, (score, unit, step, levels[below]))
        return most

    def _cost(self, plan: int) -> float:
        """The discounted generation cost of a plan that fixes every step."""
        steps, cost = np.arange(self._view.horizon), 0.0
        for unit, levels in zip(self._units, self._plans.levels(plan), strict=True):
            if isinstance(unit.source, Generator):
                cost -= float(unit.welfare(steps, levels).sum())
        return cost

    def _relief(self, order: Prices, response: Response) -> Floats:
        """[trial, unit]: how much more each would earn, welfare aside, without its ramps and zones."""
        prices = bus_prices(order.constraints, self._view.ptdf, order.trials[:, 2:], order.until)
        gains = np.zeros(response.best.shape)
        for index, unit in enumerate(self._units):
            if isinstance(unit.source, Generator):
                low = level_at_least(unit.source.p_min, unit.step_mw)
                high = level_at_most(unit.source.p_max, unit.step_mw)
                gains[:, index] = (
                    np.maximum(prices * low, prices * high).sum(axis=1) - response.best[:, index]
                )
        return gains
