"""DEEDS (section 4 of the paper): dynamic programming on the pseudo-tree, as in DPOP, over the whole horizon.

A row of a UTIL table is one combination of a subtree's trajectories: its welfare, its net injection at each
step, and its share of each flow that could break a limit. Each bus joins its units' tables with its
children's, and drops a row only if the rest of the network cannot complete it or an equal row is better
(rows.py). The root picks the best row that meets every constraint, and VALUE messages trace it back down
(sweeps.py). The result is the optimum on the grid, and the tables grow exponentially. See docs/method.md.
"""

from deeds.agents.exact.sweeps import solve

__all__ = ["solve"]
