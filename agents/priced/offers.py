"""What one bus's own units answer to prices. This is the only part of P-DEEDS that sees costs."""

import math
from collections.abc import Iterator

import numpy as np

from deeds.agents.backends.trajectories import Lattice, Trials, Weighed
from deeds.agents.context import Context
from deeds.agents.priced.lattice import build_lattice
from deeds.agents.priced.layout import Layout, usage_per_level
from deeds.agents.priced.plans import Plans
from deeds.agents.priced.tables import unit_table, variant_of
from deeds.agents.survey import require_memory
from deeds.cases.grid import level_at_least, level_at_most
from deeds.cases.problem import Floats, Generator
from deeds.protocol.messages.prices import Ask, Finish, Prices, Sums, Table

BYTES_PER_LEVEL = 120
"""The lattice, the work arrays of the trajectory pass, and a few trials' losses."""
MOST_DOUBTS = 12
"""Only this many of the decisions with the widest spread are looked at for a branch."""


class Offers:
    def __init__(self, context: Context, plans: Plans) -> None:
        self._context, self._view, self._units = context, context.view, context.holdings.units
        self._plans = plans
        self._usage, self._monitored = usage_per_level(context.view.factors), context.view.factors
        self._lattice: Lattice
        self._stride = 1
        self._layout: Layout
        self._layout_key: object = None

    def note(self, order: Prices) -> None:
        """Takes in the parts of an order that hold until they are sent again."""
        if order.monitored is not None:
            self._monitored = self._view.factors[order.monitored]
        if (spacing := order.spacing) and self._units:
            if spacing.around is None:
                rows = (
                    sum(int(np.sum(unit.reach[1] - unit.reach[0] + 1)) for unit in self._units)
                    // spacing.stride
                )
                require_memory(self._context, rows, rows * BYTES_PER_LEVEL, "a coarser --step")
            centre = None if spacing.around is None else self._plans.levels(spacing.around)
            self._lattice, self._stride = build_lattice(self._units, spacing, centre), spacing.stride

    def weigh(self, order: Prices) -> Weighed:
        """The other methods take this answer, and refer to the same order."""
        if (key := (order.constraints.tobytes(), order.span, order.near)) != self._layout_key:
            self._layout, self._layout_key = (
                Layout(order.constraints, self._usage, order.span, order.near),
                key,
            )
        trials = Trials(
            prices=self._layout.bus_prices(order.trials[:, 2:], order.until),
            weights=order.trials[:, 0],
            temperatures=order.trials[:, 1],
            ranges=np.array([self._plans.ranges[plan] for plan in order.plans.tolist()]),
        )
        with_loss = bool(order.asks) or order.probe == "hesitation"
        return self._context.backend.weigh(
            self._lattice, trials, order.span if order.curved else 0, with_loss
        )

    def sums(self, order: Prices, weighed: Weighed) -> Sums:
        layout, audit = self._layout, order.audit
        mean = np.add.reduce(weighed.mean, axis=1)
        totals = np.empty(order.trials.shape)
        totals[:, 0] = best = np.add.reduce(weighed.best, axis=1)
        totals[:, 1] = best + order.trials[:, 1] * np.add.reduce(np.log(weighed.scale), axis=(1, 2))
        totals[:, 2:] = mean.take(layout.steps, axis=1) * layout.usage
        return Sums(
            round=order.round,
            totals=totals,
            covariance=layout.covariance(weighed.covariance[: order.curved]) if order.curved else None,
            flows=None if audit is None else mean[audit[:, 0], audit[:, 1], None] * self._monitored,
            probed=self._probe(order, weighed) if order.probe else None,
        )

    def tables(self, weighed: Weighed, ask: Ask) -> Iterator[tuple[Floats, Table]]:
        """By unit: its levels at the step asked for, and the table with a row for each."""
        usage = self._layout.usage[self._layout.at(ask.step)]
        for unit, ramps in enumerate(self._lattice.ramps.tolist()):
            levels, loss = self._listed(weighed, ask.trial, unit, ask.step, ask.loss_limit)
            salt, at = self._view.bus * 2**32 + unit * 2**20, (ask.trial, unit, ask.step)
            variant = variant_of(levels, max(min(ramps) * ask.grain, 1), salt) if min(ramps) < np.inf else 0.0
            yield levels, unit_table(levels, loss, usage, weighed.mean[at], weighed.variance[at], variant)

    def marginal_prices(self, finish: Finish) -> Floats | None:
        """Per MW, and undiscounted."""
        if finish.prices is None:
            return None
        earned = Layout(finish.constraints, self._usage).bus_prices(finish.prices[None], self._view.horizon)
        return np.asarray(earned[0] / self._view.step_mw / self._view.discount + 0.0)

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
        held = self._relief(order, self.weigh(order))[0] > 1e-6 * np.abs(finish.prices).max()
        return tuple(unit.source.id for unit, binds in zip(self._units, held, strict=True) if binds)

    def _listed(
        self, weighed: Weighed, trial: int, unit: int, step: int, loss_limit: float = np.inf
    ) -> tuple[Floats, Floats]:
        at = unit * self._view.horizon + step
        where = slice(self._lattice.starts[at], self._lattice.starts[at + 1])
        loss = weighed.loss[trial, where]
        wanted = loss <= min(loss_limit, 1e300)
        return self._lattice.levels[where][wanted], loss[wanted]

    def _probe(self, order: Prices, weighed: Weighed) -> Floats:
        if order.probe == "cost":
            return np.array([self._cost(plan) for plan in order.plans.tolist()])
        if order.probe == "relief":
            return np.asarray(self._relief(order, weighed).sum(axis=1))
        found = [self._hesitation(weighed, trial, row[1]) for trial, row in enumerate(order.trials)]
        self._plans.doubts = [doubt[1:] for doubt in found]
        return np.array([doubt[0] for doubt in found])

    def _hesitation(self, weighed: Weighed, trial: int, temperature: float) -> tuple[float, int, int, float]:
        """(score, unit, step, level) of the decision whose mean is dearest to realise; 0 if none is open."""
        most, variance = (0.0, 0, 0, 0.0), weighed.variance[trial]
        choices = np.add.reduceat(weighed.loss[trial] < np.inf, self._lattice.starts[:-1], dtype=np.int64)
        undecided = np.flatnonzero(choices > 1)
        widest = undecided[np.argsort(-variance.take(undecided), kind="stable")[:MOST_DOUBTS]]
        for unit, step in (divmod(flat, variance.shape[1]) for flat in widest.tolist()):
            levels, loss = self._listed(weighed, trial, unit, step)
            mean = weighed.mean[trial, unit, step]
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

    def _relief(self, order: Prices, weighed: Weighed) -> Floats:
        """[trial, unit]: how much more each would earn, welfare aside, without its ramps and zones."""
        prices, gains = (
            self._layout.bus_prices(order.trials[:, 2:], order.until),
            np.zeros(weighed.best.shape),
        )
        for index, unit in enumerate(self._units):
            if isinstance(unit.source, Generator):
                low = level_at_least(unit.source.p_min, unit.step_mw)
                high = level_at_most(unit.source.p_max, unit.step_mw)
                gains[:, index] = np.maximum(prices * low, prices * high).sum(axis=1) - weighed.best[:, index]
        return gains
