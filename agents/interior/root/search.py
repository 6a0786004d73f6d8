"""The root's whole run, from the scales to a verdict."""

import math
from dataclasses import replace

from deeds.agents.context import Context, Outcome
from deeds.agents.interior.bus import Bus
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.constraints import Flowgates
from deeds.agents.interior.root.infeasibility import device_cause, network_cause
from deeds.agents.interior.root.mixed import schedule_on_grid
from deeds.agents.interior.root.power_flow import PowerFlow
from deeds.agents.interior.root.rounds import Rounds
from deeds.agents.interior.root.solves import Solve, Solver, gap_of
from deeds.agents.interior.root.warm import duals_of
from deeds.agents.off_grid import on_grid_only
from deeds.agents.program import Program
from deeds.protocol.messages.interior import Conclude
from deeds.protocol.messages.reports import Cause, Verdict


def lead(context: Context, bus: Bus, order: list[int]) -> Program[Outcome]:
    """`order` lists the tree's buses in pre-order."""
    assert context.view.network
    rounds = Rounds(context, bus, Flowgates(PowerFlow(context.view.network, order)))
    verdict, schedule, prices = yield from _search(context, rounds)
    if verdict.status == "infeasible" and verdict.cause and not context.view.own.continuous:
        verdict = replace(verdict, cause=on_grid_only(verdict.cause, context.view))
    last = Conclude(schedule=schedule.number if schedule else None, prices=prices.number if prices else None)
    outcome = yield from bus.conclude(rounds.numbered(last))
    duals = (
        duals_of(rounds.flowgates, prices.point.prices, context.view.own.weights)
        if schedule and prices
        else None
    )
    return replace(
        outcome, verdict=verdict, duals=duals, overload_cost=schedule.point.overload_cost if schedule else 0.0
    )


def _search(context: Context, rounds: Rounds) -> Program[tuple[Verdict, Solve | None, Solve | None]]:
    """The verdict, and the solves that give the schedule and the prices."""
    scales = yield from rounds.bus.scales()
    if scales.faults:
        return Verdict(status="infeasible", cause=device_cause(scales)), None, None
    solver = Solver(context, rounds, scales)
    convex, proof = yield from _optimum_or_proof(context, solver)
    if proof:
        return Verdict(status="infeasible", cause=network_cause(rounds.flowgates, proof)), None, proof
    best, dual = convex if convex.is_feasible else None, convex.dual
    if best and solver.is_relaxation:
        best, dual = yield from schedule_on_grid(context, solver, convex)
    if dual == math.inf:
        return (
            Verdict(status="infeasible", cause=Cause(text="no choice of levels meets every constraint")),
            None,
            None,
        )
    if best is None:
        return Verdict(status="not_found", bound=-dual, cause=_why_none(context, solver)), None, None
    if best.findings.wasteful_stores and solver.seconds_left:
        netted = yield from solver.solve("one way", after=best.number)
        if netted.is_feasible and gap_of(netted.point, best.point.cost) <= PARAMETERS.optimal_gap / 100:
            best = netted
    is_proved = gap_of(best.point, dual) <= 0.9 * PARAMETERS.optimal_gap  # The rest is for rounding.
    return Verdict(status="optimal" if is_proved else "feasible", bound=-dual), best, convex


def _optimum_or_proof(context: Context, solver: Solver) -> Program[tuple[Solve, Solve | None]]:
    """The best solve for the least cost and, if the problem is infeasible, the solve that proves it."""
    best = yield from solver.solve("cost")
    enough, is_tested = max(PARAMETERS.optimal_gap / 2, context.settings.gap or 0.0), False
    for attempt in range(1, 1 + PARAMETERS.restarts):
        if (best.is_feasible and abs(best.gap) <= enough) or not solver.seconds_left:
            break
        # A bound above the cost means that the point leans on the tolerance.
        if not is_tested and (not best.is_feasible or best.gap < 0):
            least = yield from solver.solve("feasibility", attempt=attempt - 1)
            if solver.refutes(least):
                return best, least
            is_tested = least.is_feasible and least.point.cost <= solver.tolerance
        again = yield from solver.solve("cost", attempt=attempt)
        is_better = again.is_feasible and (not best.is_feasible or abs(again.gap) < abs(best.gap))
        dual, best = max(again.dual, best.dual), again if is_better else best
        best = best if solver.is_relaxation else replace(best, dual=dual)
    return best, None


def _why_none(context: Context, solver: Solver) -> Cause:
    if context.is_interrupted():
        return Cause(text="interrupted before the first schedule")
    if not solver.seconds_left:
        return Cause(text="the time limit came before the first schedule; raise --time-limit")
    text = "the search found neither a schedule nor a proof that none exists"
    if solver.is_relaxation:
        remedy = "a finer --step" if context.view.own.continuous else "--continuous"
        text += f" on the {context.view.step_mw:g} MW grid; try {remedy}"
    return Cause(text=text)
