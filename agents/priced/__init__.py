"""P-DEEDS: Lagrangian relaxation (dual decomposition) along a tree, with branch and bound.

Only balance and the line limits couple the buses. With a price on each, every unit finds its best
trajectory alone (offers.py), and the answers add up along the tree (bus.py). From those sums, the root
takes every search decision (root/search.py):

1. Dual bound (root/dual/). Any prices bound the welfare. Newton steps on a smoothed dual lower that bound.
2. Primal recovery (root/primal/). Tables of reduced costs, joined up the tree, fix one step at a time.
3. Branching (root/branching.py). Splitting a unit's range lowers the bound where its cost is not convex.
   A long horizon is cut into periods, whose bounds add up (root/periods.py).

A problem that the MW grid cannot hold goes to the interior point (../interior/), which calls this search
for any devices on the grid. parameters.py holds the tuning numbers, and docs/method.md the equations.
"""

from dataclasses import replace

from deeds.agents import interior
from deeds.agents.context import Context, Outcome
from deeds.agents.priced.grid import solve_on_grid
from deeds.agents.program import Program
from deeds.agents.spanning_tree import join_tree


def solve(context: Context) -> Program[Outcome]:
    if context.view.interior_point:
        return (yield from interior.solve(context))
    place, _ = yield from join_tree(context)
    duals = context.warm.duals if context.warm else None
    return replace((yield from solve_on_grid(replace(context, place=place), duals)), place=place)
