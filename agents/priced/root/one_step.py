"""Proves a one-step schedule optimal, from a table of every row that could beat it."""

from dataclasses import replace

import numpy as np

from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.tables import LOSS, USAGE, Goal
from deeds.agents.program import Program
from deeds.protocol.messages.prices import Ask

MOST_ROWS = 20_000
MOST_ROWS_WITH_LINES = 3_000


def best_row(dual: Dual, root: Node, cutoff: float, with_lines: bool) -> Program[Node | None]:
    """Lowers the root's bound if the table fits, and returns its best row if that meets every limit.

    Without lines, rows merge by net injection and lines count only through their prices.
    """
    limits, scope = dual.limits, Scope(0, 1, 0.0)
    order = dual.order_for([root], scope)
    ceiling = float((yield from dual.ask(order)).hard[0])
    high, prices = limits.limit.take(order.constraints), order.trials[0, 2:] * with_lines
    low, guide = np.full(len(high), -np.inf), np.zeros((2 + len(high), len(high)))
    guide[0], guide[0, 0], low[0] = 1e-9 if with_lines else np.inf, 1, high[0]
    keep = MOST_ROWS_WITH_LINES if with_lines else MOST_ROWS
    ask = Ask(trial=0, step=0, keep=keep, loss_limit=min(ceiling - cutoff, 1e300), guide=guide)
    goal = Goal(low, high if with_lines else np.concatenate([high[:1], -low[1:]]), prices, 1)
    (table,) = yield from dual.rounds.tabulate(replace(order, asks=(ask,)), [goal])
    if not table.complete:
        return None
    gains = ceiling - table.columns[LOSS] - prices @ (high[:, None] - table.columns[USAGE])
    root.bound = min(root.bound, float(gains.max(initial=cutoff)))
    if root.bound <= cutoff:
        return None
    found = Node(dual.rounds.pick(root.plan, 0, 0), root.prices.copy(), root.radius)
    yield from dual.evaluate([found], Scope(1, 1, 1.0), range(1))
    limits.watch(0, found.flows)
    return found if limits.hold(0, found.flows) else None
