import math

import numpy as np

from deeds.agents.priced.root.anneal import cool, forget_idle_lines
from deeds.agents.priced.root.dive import Dive, Style
from deeds.agents.priced.root.dual import Dual, Node
from deeds.agents.priced.root.limits import Limits
from deeds.agents.priced.root.rounds import FREE, Rounds
from deeds.agents.priced.root.tuning import T
from deeds.protocol.messages.prices import Finish
from deeds.protocol.messages.reports import Progress, Verdict


class Search:
    def __init__(self, context, bus, survey):
        self.survey = survey
        self.limits = Limits(context.view, survey)
        self.rounds = Rounds(bus, survey, self.limits.monitored)
        s = survey.slope
        self.price = s[0] / s[2] if s[0] else 1.0
        self.dual = Dual(self.rounds, self.limits, self.price)
        self.discount = np.array(context.view.discount)

    def run(self):
        dual = self.dual
        prices = np.zeros(self.limits.limit.shape)
        prices[:, 0] = self.price * self.discount / self.discount.mean()
        node = Node(FREE, prices, self.price / 2)
        n = round(math.log(T.hot / T.cold) / math.log(T.ratio)) + 1
        for i, tau in enumerate(np.geomspace(T.hot, T.cold, n) * self.price):
            if i:
                forget_idle_lines(dual, node, 3)
            node.radius = max(node.radius, tau)
            yield from cool(dual, node, tau, 0.5, i == n - 1)
            if T.debug:
                print(
                    "tau",
                    tau,
                    "rounds",
                    self.rounds.count,
                    "V",
                    self.limits.watched.sum(),
                    "act",
                    (node.prices > 0).sum(),
                    "mon",
                    len(self.limits.monitored),
                    "bound",
                    node.bound + self.survey.fixed_welfare,
                    node.promise / tau,
                )
            if node.bound == -math.inf:
                break
        yield Progress(phase="bound", round=self.rounds.count)
        best = None
        if node.bound > -math.inf:
            best = yield from Dive(
                dual, Style(tau, T.width, T.keep, T.variants, retreats=4), 0, dual.horizon, -math.inf
            ).run([node])
        yield Progress(phase="end", round=self.rounds.count, omega=self.rounds.work)
        c = self.limits.priced(0, dual.horizon)
        return Finish(plan=best and best.plan.number, constraints=c, prices=node.prices.take(c)), Verdict(
            status="feasible" if best else "not_found", bound=node.bound + self.survey.fixed_welfare
        )
