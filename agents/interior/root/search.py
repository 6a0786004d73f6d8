"""The root's whole run, from the scales to a verdict."""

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
from deeds.agents.program import Program
from deeds.protocol.messages.interior import Conclude
from deeds.protocol.messages.reports import Cause, Verdict


def lead(context: Context, bus: Bus, order: list[int]) -> Program[Outcome]:
    """`order` lists the tree's buses in pre-order."""
    view = context.view
    assert view.network
    flowgates = Flowgates(PowerFlow(view.network, order))
    rounds = Rounds(context, bus, flowgates)
    scales = yield from bus.scales()

    def conclude(
        verdict: Verdict, schedule: Solve | None = None, prices: Solve | None = None
    ) -> Program[Outcome]:
        order = Conclude(schedule=schedule and schedule.number, prices=prices and prices.number)
        outcome = yield from bus.conclude(rounds.numbered(order))
        return replace(
            outcome, verdict=verdict, overload_cost=schedule.point.overload_cost if schedule else 0.0
        )

    if scales.faults:
        return (yield from conclude(Verdict(status="infeasible", cause=device_cause(view.own, scales))))
    solver = Solver(context, rounds, scales)
    relaxed, proof = yield from _optimum_or_proof(solver, context)
    if proof:
        cause = network_cause(view.own, flowgates, proof)
        return (yield from conclude(Verdict(status="infeasible", cause=cause), prices=proof))
    best: Solve | None = relaxed if relaxed.is_feasible else None
    dual = relaxed.dual
    if best and solver.is_relaxation:
        dual = relaxed.point.dual + relaxed.findings.bound_gain
        best = yield from schedule_on_grid(context, solver, relaxed, dual)
    if best is None:
        return (
            yield from conclude(Verdict(status="not_found", bound=-dual, cause=_why_none(context, solver)))
        )
    if best.findings.wasteful_stores and solver.seconds_left:
        netted = yield from solver.solve("one way", after=best.number)
        if netted.is_feasible and gap_of(netted.point, best.point.cost) <= PARAMETERS.optimal_gap / 100:
            best = netted
    proved = gap_of(best.point, dual) <= 0.9 * PARAMETERS.optimal_gap  # The rest is for rounding.
    return (
        yield from conclude(Verdict(status="optimal" if proved else "feasible", bound=-dual), best, relaxed)
    )


def _optimum_or_proof(solver: Solver, context: Context) -> Program[tuple[Solve, Solve | None]]:
    """The best solve for the least cost and, if the problem is infeasible, the solve that proves it."""
    best = yield from solver.solve("cost")
    if not best.is_feasible and solver.seconds_left:
        least = yield from solver.solve("feasibility", patient=True)
        if least.dual > min(PARAMETERS.accepted_mw / 10, 1e-9 * solver.power):
            return best, least
    enough = max(PARAMETERS.optimal_gap / 2, context.settings.gap or 0.0)
    for attempt in range(1, 1 + PARAMETERS.restarts):
        if (best.is_feasible and best.gap <= enough) or not solver.seconds_left:
            break
        again = yield from solver.solve("cost", attempt=attempt, patient=True)
        better = again.is_feasible and (not best.is_feasible or again.gap < best.gap)
        best = replace(again if better else best, dual=max(again.dual, best.dual))
    return best, None


def _why_none(context: Context, solver: Solver) -> Cause:
    if context.is_interrupted():
        return Cause(text="interrupted before the first schedule")
    if not solver.seconds_left:
        return Cause(text="the time limit came before the first schedule; raise --time-limit")
    return Cause(text="the interior point found neither a schedule nor a proof that none exists")
