"""Solves one step exactly, from a table of every row that loses less than a limit."""

import math
from dataclasses import replace

import numpy as np

from deeds.agents.backends.step_tables.arrays import LOSS, USAGE
from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.program import Program
from deeds.protocol.messages.prices import Ask

MOST_ROWS = 20_000
MOST_ROWS_WITH_LINES = 4_000
MOST_LINES = 8
"""With more priced lines than this, rows hardly ever merge, and a table with lines cannot fit."""
SHARES = (0.04, 0.12, 0.35, 1.0)
"""Of the loss that could still beat the cutoff. Tables grow steeply, and the best row is often near."""


def best_row(
    dual: Dual, root: Node, cutoff: float, resolution: int, with_lines: bool
) -> Program[Node | None]:
    """Lowers the root's bound as far as the tables fit, and returns the best row if it meets every limit.

    Without lines, rows merge by net injection, and lines count only through their prices.
    """
    order = dual.order_for([root], Scope(0, 1, 0.0))
    ceiling = float((yield from dual.ask(order)).hard[0])
    limit = dual.limits.limit.take(order.constraints)
    goal = dual.limits.goal(order.constraints, order.trials[0, 2:] * with_lines, resolution, 1)
    if not with_lines:
        goal.high[1:] = np.inf
    guide = np.zeros((2 + len(limit), len(limit)))
    guide[0], guide[0, 0] = 1e-9 if with_lines else np.inf, max(resolution // 2, 1)
    keep = MOST_ROWS_WITH_LINES if with_lines else MOST_ROWS
    for share in SHARES if cutoff > -math.inf else SHARES[-1:]:
        most = min(share * (ceiling - cutoff), 1e300)
        asks = (Ask(trial=0, step=0, keep=keep, loss_limit=most, guide=guide),)
        (table,) = (yield from dual.rounds.tabulate(replace(order, asks=asks), [goal])).tables
        if not table.complete:
            return None
        room = limit[:, None] - table.columns[USAGE]
        loss = float((table.columns[LOSS] + goal.prices @ room).min(initial=math.inf))
        root.bound = min(root.bound, ceiling - min(loss, most))
        if loss <= most:
            credit = float(root.prices[0, 0] * room[0, 0])
            found = Node(dual.rounds.pick(root.plan, 0, 0), root.prices.copy(), root.radius, credit=credit)
            yield from dual.evaluate([found], Scope(1, 1, 1.0), range(1))
            dual.limits.watch(0, found.flows)
            return found if dual.limits.hold(0, found.flows) else None
    root.bound = min(root.bound, cutoff)
    return None
