"""Solves one step exactly, from a table of every row whose reduced cost is below a limit."""

import math
from dataclasses import replace

import numpy as np

from deeds.agents.backends.step_tables.arrays import REDUCED_COST, USAGE
from deeds.agents.priced.offers import ANY_FINITE
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.program import Program
from deeds.protocol.messages.prices import TableRequest


def best_row(
    dual: Dual, root: Node, scope: Scope, cutoff: float, stride: int, with_lines: bool
) -> Program[Node | None]:
    """Lowers the root's bound as far as the tables fit, and returns the best row if it meets every limit.

    Without lines, rows merge by net injection, and lines count only through their prices.
    """
    step, order = scope.first, dual.order_for([root], replace(scope, smoothing=0.0))
    bound = float((yield from dual.ask(order)).exact[0])
    limit = dual.coupling.limit.take(order.constraints)
    target = dual.coupling.target(order.constraints, order.prices[0] * with_lines, stride, 1)
    if not with_lines:
        target.high[1:] = np.inf
    widths = np.full((1, len(limit)), Parameters.equal_flow if with_lines else np.inf)
    widths[0, 0], unused = max(stride // 2, 1), np.empty((1, 0))
    keep = Parameters.exact_rows_with_lines if with_lines else Parameters.exact_rows
    request = TableRequest(step=step, keep=keep, widths=widths, shortfall=unused, covariance=unused)
    # Tables grow steeply with the limit, and the best row is often well below it.
    for share in Parameters.exact_shares if cutoff > -math.inf else Parameters.exact_shares[-1:]:
        most = min(share * (bound - cutoff), ANY_FINITE)
        order = replace(order, tables=replace(request, cost_limit=most))
        (table,), _ = yield from dual.rounds.tabulate(order, [target])
        if not table.complete:
            return None
        slack = limit[:, None] - table.columns[USAGE]
        reduced_cost = float((table.columns[REDUCED_COST] + target.prices @ slack).min(initial=math.inf))
        root.dual_bound = min(root.dual_bound, bound - min(reduced_cost, most))
        if reduced_cost <= most:
            found = Node(dual.rounds.pick(root.bounds, 0, 0), root.prices.copy(), root.radius)
            found.imbalance_value = float(root.prices[step, 0] * slack[0, 0])
            yield from dual.evaluate([found], replace(scope, first=step + 1), checked=range(step, step + 1))
            dual.coupling.activate(step, found.flows)
            return found if dual.coupling.holds(step, found.flows) else None
    root.dual_bound = min(root.dual_bound, cutoff)
    return None
