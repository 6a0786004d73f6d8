"""The distributed interior point, which P-DEEDS runs on problems that the MW grid cannot hold.

Theory of operation. Devices meet only in the coupling constraints: each island's balance, and the limits of
the lines, intact or after an outage. The Newton system of a primal-dual interior point method therefore has
a block for each device and one border. Each bus eliminates its own blocks (`subproblem`), and what is left,
the Schur complement, adds up along a tree (`schur`). The root solves it for the change of the prices
(`root.newton`). An iteration is three rounds: linearise, predict, correct (`iterations`). Over a long
horizon, both keep to blocks of steps (`blocks`, `root.quasiseparable`).

Only the line limits that have been violated are rows of the system (`root.rows`). At any prices, each bus
can say the least that its devices could pay, and the sum bounds every schedule. If the cost solve ends
without a schedule, a second solve minimises the MW missing, and its bound above 0 proves infeasibility
(`root.infeasibility`). Devices on the MW grid are relaxed first, and then fixed by tables (`on_grid`).

See docs/interior-point.md.
"""

from dataclasses import replace

from deeds.agents.context import Context, Outcome
from deeds.agents.interior.bus import Bus
from deeds.agents.program import Program
from deeds.agents.spanning_tree import join_tree
from deeds.cases.errors import InputError


def solve(context: Context) -> Program[Outcome]:
    if context.place.parent is None and not context.view.network:
        raise InputError(
            f"bus {context.view.bus} is the root, but its bundle lacks the network; split the problem again"
        )
    place, order = yield from join_tree(context)
    context = replace(context, place=place)
    bus = Bus(context)
    if place.parent is not None:
        return (yield from bus.follow(place.parent))
    from deeds.agents.interior.root.search import lead  # Only the root pays for SciPy.

    return (yield from lead(context, bus, order))
