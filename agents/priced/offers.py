"""What one bus's own units answer to prices. This is the only part of P-DEEDS that sees costs."""

import numpy as np

from deeds.agents.backends.trajectories import Lattice, Trials, Weighed
from deeds.agents.context import Context
from deeds.agents.priced.lattice import build_lattice
from deeds.agents.priced.layout import Layout
from deeds.agents.priced.tables import unit_table, variant_of
from deeds.cases.grid import Ints, level_at_least, level_at_most
from deeds.cases.problem import Floats, Generator
from deeds.protocol.messages.prices import Ask, Prices, Spacing, Table


class Offers:
    def __init__(self, context: Context) -> None:
        self._context, self.units = context, context.holdings.units
        free = np.empty((2, len(self.units), context.view.horizon))
        free[0], free[1] = -np.inf, np.inf
        self.plans: dict[int, Floats] = {0: free}
        """Each is [lowest or highest level, unit, step]."""
        self._spacing: tuple[Spacing, Ints | None] = Spacing(stride=1), None
        self._lattice: Lattice | None = None

    @property
    def lattice(self) -> Lattice:
        if self._lattice is None:
            self._lattice = build_lattice(self.units, *self._spacing)
        return self._lattice

    def respace(self, spacing: Spacing) -> None:
        self._spacing = spacing, None if spacing.around is None else self.levels(spacing.around)
        self._lattice = None

    def levels(self, plan: int) -> Ints:
        """[unit, step], of a plan that fixes every step."""
        return self.plans[plan][0].astype(np.int64)

    def weigh(self, order: Prices, layout: Layout) -> Weighed:
        trials = Trials(
            prices=layout.bus_prices(order.trials[:, 2:], order.until),
            weights=order.trials[:, 0],
            temperatures=order.trials[:, 1],
            ranges=np.array([self.plans[plan] for plan in order.plans.tolist()]),
        )
        lags = order.span if order.curved else 0
        with_loss = bool(order.asks) or order.probe == "hesitation"
        return self._context.backend.weigh(self.lattice, trials, lags, with_loss)

    def _listed(self, weighed: Weighed, trial: int, unit: int, step: int) -> tuple[Floats, Floats]:
        at = unit * self._context.view.horizon + step
        where = slice(*self.lattice.starts[at : at + 2])
        loss = weighed.loss[trial, where]
        reachable = loss < np.inf
        return self.lattice.levels[where][reachable], loss[reachable]

    def table(self, weighed: Weighed, ask: Ask, unit: int, usage: Floats) -> tuple[Floats, Table]:
        """A unit's levels at the step asked for, and the table with a row for each."""
        levels, loss = self._listed(weighed, ask.trial, unit, ask.step)
        if ask.loss_limit < np.inf:
            levels, loss = levels[loss <= ask.loss_limit], loss[loss <= ask.loss_limit]
        ramp, salt = self.lattice.ramps[unit].min(), self._context.view.bus * 2**32 + unit * 2**20
        variant = variant_of(levels, max(ramp * ask.grain, 1), salt) if ramp < np.inf else 0.0
        at = ask.trial, unit, ask.step
        return levels, unit_table(levels, loss, usage, weighed.mean[at], weighed.variance[at], variant)

    def hesitation(self, weighed: Weighed, trial: int, temperature: float) -> tuple[float, int, int, float]:
        """The (score, unit, step, level) of the decision whose mean is dearest to realise. 0 if none is open."""
        most, variance = (0.0, 0, 0, 0.0), weighed.variance[trial]
        choices = np.add.reduceat(weighed.loss[trial] < np.inf, self.lattice.starts[:-1], dtype=np.int64)
        undecided = np.flatnonzero(choices > 1)
        widest = undecided[np.argsort(-variance.take(undecided), kind="stable")[:12]]
        for unit, step in (divmod(flat, variance.shape[1]) for flat in widest.tolist()):
            levels, loss = self._listed(weighed, trial, unit, step)
            mean = weighed.mean[trial, unit, step]
            below = min(max(int(levels.searchsorted(mean, "right")) - 1, 0), len(levels) - 2)
            # A zone has no loss to read, so its width stands in.
            straddle = abs((mean - levels[below]) * (levels[below + 1] - mean)) / self._spacing[0].stride ** 2
            doubt = temperature * (straddle + 1e-3 * np.log1p(variance[unit, step]) + 1e-9)
            most = max(
                most, (float(max(loss[below : below + 2].min(), 0) + doubt), unit, step, levels[below])
            )
        return most

    def cost(self, plan: int) -> float:
        """The discounted generation cost of a plan that fixes every step."""
        steps = np.arange(self._context.view.horizon)
        held = zip(self.units, self.levels(plan), strict=True)
        return -float(
            sum(u.welfare(steps, levels).sum() for u, levels in held if isinstance(u.source, Generator))
        )

    def relief(self, prices: Floats, weighed: Weighed) -> Floats:
        """[trial, unit]: how much more each would earn at [trial, step] prices without ramps and zones."""
        gains = np.zeros(weighed.best.shape)
        for index, unit in enumerate(self.units):
            if isinstance(unit.source, Generator):
                low = level_at_least(unit.source.p_min, unit.step_mw)
                high = level_at_most(unit.source.p_max, unit.step_mw)
                gains[:, index] = np.maximum(prices * low, prices * high).sum(axis=1) - weighed.best[:, index]
        return gains
