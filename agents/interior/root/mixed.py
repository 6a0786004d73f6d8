"""A schedule for a problem with devices on the MW grid, from its relaxation.

Tables choose the trajectories of those devices, while stores, links and shifting loads keep their values.
With the trajectories fixed, the interior point solves the rest exactly. The two steps then take turns.
If the gap stays wide, branch and bound follows.
"""

from dataclasses import replace

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.branching import BranchAndBound
from deeds.agents.interior.root.rounds import Rounds
from deeds.agents.interior.root.solves import Solve, Solver, gap_of
from deeds.agents.priced.parameters import Parameters
from deeds.agents.program import Program, Send
from deeds.protocol.messages.interior import Tabulate
from deeds.protocol.messages.reports import Progress


def schedule_on_grid(
    context: Context, solver: Solver, relaxation: Solve
) -> Program[tuple[Solve | None, float]]:
    """The best schedule, if any, and the proved bound on the cost."""
    asked, tree = context.settings.gap, BranchAndBound(solver, relaxation)
    enough = max(Parameters.default_gap if asked is None else asked, PARAMETERS.optimal_gap / 2)

    def progress(phase: str) -> Progress:
        welfare, gap = (-tree.best.point.cost, max(tree.gap, 0.0)) if tree.best else (None, None)
        return Progress(round=solver.rounds.count, phase=phase, welfare=welfare, bound=-tree.dual, gap=gap)

    # The first attempt only rounds, so that a time limit soon has a schedule to return.
    for attempt in range(1 + PARAMETERS.grid_searches):
        before = tree.best
        around = before if before and attempt > 1 else relaxation
        for island in range(solver.rounds.flowgates.power_flow.islands if attempt else 0):
            yield from _tabulate(context, solver, around, island)
        found = yield from tree.finish()
        yield progress("schedule")
        # A search that failed has brought new rows into play, which the next one holds.
        is_spent = (
            around is before and found.is_feasible and gap_of(found.point, around.point.cost) > -enough / 10
        )
        if is_spent or tree.gap <= enough or not solver.seconds_left:
            break
    allowed = min(PARAMETERS.most_nodes, PARAMETERS.bus_nodes // context.place.size)
    while tree.can_split and tree.gap > enough and solver.seconds_left:
        if tree.best and tree.best.point.cost - tree.dual <= context.negligible_money:
            break
        is_keen = asked is not None or not tree.best
        if tree.nodes >= allowed * (
            PARAMETERS.keen_factor if is_keen else tree.gap > PARAMETERS.branching_gap
        ):
            break
        yield from tree.split()
        yield progress("branching")
    return tree.best, tree.dual


def _tabulate(context: Context, solver: Solver, around: Solve, island: int) -> Program[None]:
    rounds, flows = solver.rounds, around.point.flows
    flowgates, horizon = rounds.flowgates, flows.shape[1]
    excess, _, gates = flowgates.violated(flows / PARAMETERS.watched_loading, 0.0)
    gates = gates[:, np.argsort(-excess, kind="stable")]
    worst_cases = np.unique(gates[0] * gates[2], return_index=True)[1]  # One for each line and side.
    flowgates.number(gates[:, worst_cases])
    inside = flowgates.power_flow.port_islands == island
    numbers = np.arange(flowgates.power_flow.islands, len(flowgates))
    numbers = numbers[flowgates.coefficients[inside][:, numbers].any(axis=0)]
    slack = flowgates.limit[numbers] - flowgates.usage(flows, numbers, np.arange(horizon)[:, None])
    order = Tabulate(
        after=around.number,
        parts=PARAMETERS.grid_parts if context.view.own.continuous else 1,
        inside=inside.astype(np.int64),
        ptdf=flowgates.coefficients[:, numbers],
    )
    limit = context.settings.time_limit and max(PARAMETERS.table_time * solver.seconds_left, 1e-9)
    context = replace(
        context,
        view=replace(context.view, flow_upper=np.maximum(slack, 0.0)),
        settings=replace(context.settings, time_limit=limit),
    )
    yield from _renumbered(rounds, rounds.bus.tabulate(rounds.numbered(order), context))


def _renumbered(rounds: Rounds, search: Program[Outcome]) -> Program[None]:
    """Its rounds follow on from the interior point's. Its welfare and bound are only a part's."""
    before, delivery = rounds.count, None
    while True:
        try:
            request = search.send(delivery)
        except StopIteration:
            return
        if isinstance(request, Progress):
            request = Progress(round=rounds.count, phase="tables")
        elif isinstance(request, Send) and not isinstance(request.message, Tabulate):
            rounds.count = before + request.message.round
            request = Send(request.receiver, replace(request.message, round=rounds.count))
        delivery = yield request
