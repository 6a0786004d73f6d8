"""The root's whole search, from the survey to a verdict."""

import itertools
import math

import numpy as np

from deeds.agents.context import Context
from deeds.agents.priced.bus import Bus
from deeds.agents.priced.root import spacing as spacings
from deeds.agents.priced.root.anneal import anneal
from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.improvement import Improver
from deeds.agents.priced.root.infeasibility import Explanation, explain, out_of_reach, without_choice
from deeds.agents.priced.root.limits import Limits
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.rounds import FREE, OutOfTimeError, Rounds
from deeds.agents.priced.root.stopping import Stopping
from deeds.agents.priced.root.tuning import T
from deeds.agents.program import Program
from deeds.cases.problem import Floats
from deeds.protocol.messages.prices import Finish, Spacing, Survey
from deeds.protocol.messages.reports import Cause, Progress, Verdict


class Search:
    def __init__(self, context: Context, bus: Bus, survey: Survey) -> None:
        self._view, self._survey = context.view, survey
        self._stopping = Stopping(context.settings)
        limits = Limits(context.view, survey)
        self._dual = Dual(
            Rounds(bus, survey, limits.monitored, self._stopping), limits, _typical_price(survey)
        )
        discount = np.array(context.view.discount)
        self._prices = np.zeros(limits.limit.shape)
        self._prices[:, 0] = self._dual.typical_price * discount / discount.mean()
        self._best: Node | None = None
        self._bound = math.inf
        """Both hold for the grid that was asked for, never for a coarser lattice."""

    def run(self) -> Program[tuple[Finish, Verdict]]:
        if cause := without_choice(self._dual.limits, self._survey):
            return self._infeasible(Explanation(cause))
        if not self._survey.units:
            return self._finish(FREE.number), Verdict(status="optimal")
        try:
            explanation = yield from self._search()
        except OutOfTimeError:
            explanation = None
        if explanation:
            return self._infeasible(explanation)
        bound = self._bound + self._survey.fixed_welfare if self._bound < math.inf else None
        if not self._best:
            cause = Cause(text=self._stopping.why_none())
            return self._finish(None), Verdict(status="not_found", bound=bound, cause=cause)
        yield self._progress("done")
        proved = self._bound <= self._best.bound
        return self._finish(self._best.plan.number, self._prices), Verdict(
            status="optimal" if proved else "feasible", bound=bound
        )

    def _search(self) -> Program[Explanation | None]:
        if (proof := out_of_reach(self._dual, self._survey)) is not None:
            return (yield from explain(self._dual, proof))
        spacing: Spacing | None = Spacing(stride=spacings.first_stride(self._survey, self._view.step_mw))
        while spacing and not self._best:
            root = Node(FREE, self._prices.copy(), self._dual.typical_price / 2)
            improver = yield from self._pass(root, spacing)
            if root.proof is not None:
                self._dual.rounds.respace(Spacing(stride=1))
                if explanation := (yield from explain(self._dual, root.proof)):
                    return explanation
            elif self._bound == -math.inf:
                return Explanation(
                    Cause(text="no choice of levels on this grid balances every step within the limits")
                )
            centre = improver.best  # held, so that the buses keep its plan
            spacing = (
                spacings.refined(spacing, centre.plan) if centre else spacings.loosened(spacing, self._survey)
            )
        return None

    def _pass(self, root: Node, spacing: Spacing) -> Program[Improver]:
        dual, resolution, whole = self._dual, spacings.resolution(spacing), spacing.stride == 1
        dual.rounds.respace(spacing)

        def cooled() -> Program[bool]:
            self._prices = root.prices.copy()
            if whole:
                self._bound = root.bound
            yield self._progress("prices")
            return not self._stopping.hurried

        coldest = T.cold * dual.typical_price * resolution
        temperature = yield from anneal(
            dual, root, coldest, T.stages if spacing.around is None else 2, resolution, cooled
        )
        if resolution == 1 and not whole and root.bound > -math.inf:
            dual.rounds.respace(Spacing(stride=1))
            self._bound = float(
                (yield from dual.ask(dual.order_for([root], Scope(0, dual.horizon, 0.0)))).hard[0]
            )
            dual.rounds.respace(spacing)
        improver = Improver(dual, root, temperature, resolution)
        moves = itertools.chain([("schedule", improver.opening(whole))], improver.moves())
        for phase, move in moves if root.bound > -math.inf else ():
            before = improver.best
            yield from move
            if resolution == 1:
                self._best = improver.best
            if whole:
                self._bound = improver.bound
            yield self._progress(phase if resolution == 1 else "coarse")
            gap = improver.best and self._gap(improver.bound, improver.best)
            if T.debug:
                print(
                    f"   {phase:10} r {dual.rounds.count} w {dual.rounds.work:.2f} n {len(improver.frontier.nodes)} bound {improver.bound + self._survey.fixed_welfare:.2f} best {improver.best and round(improver.best.bound + self._survey.fixed_welfare, 2)}",
                    "*" * (before is not improver.best),
                )
            if not improver.frontier.nodes or self._stopping.enough(gap, dual.rounds.work, whole):
                break
        self._stopping.next_pass(dual.rounds.work)
        return improver

    def _gap(self, bound: float, best: Node) -> float:
        return (bound - best.bound) / max(abs(best.cost + self._survey.fixed_cost), 1.0)

    def _progress(self, phase: str) -> Progress:
        fixed, best, known = self._survey.fixed_welfare, self._best, math.isfinite(self._bound)
        return Progress(
            round=self._dual.rounds.count,
            phase=phase,
            welfare=best.bound + fixed if best else None,
            bound=self._bound + fixed if known else None,
            gap=self._gap(self._bound, best) if best and known else None,
            omega=self._dual.rounds.work,
        )

    def _finish(self, plan: int | None, prices: Floats | None = None) -> Finish:
        constraints = np.empty(0, np.int64) if prices is None else np.flatnonzero(prices)
        return Finish(
            round=self._dual.rounds.count + 1,
            plan=plan,
            constraints=constraints,
            prices=None if prices is None else prices.take(constraints),
        )

    def _infeasible(self, explanation: Explanation) -> tuple[Finish, Verdict]:
        return self._finish(None, explanation.proof), Verdict(status="infeasible", cause=explanation.cause)


def _typical_price(survey: Survey) -> float:
    """Per level: the generators' mean slope, or the loads' if generation is free."""
    welfare, levels = survey.slope.reshape(2, 2)
    return float(next((w / n for w, n in zip(welfare, levels, strict=True) if w > 0), 1.0))
