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
from deeds.agents.priced.root.rounds import FREE, WHOLE_GRID, OutOfTimeError, Rounds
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
        rounds = Rounds(bus, survey, limits.monitored, self._stopping)
        self._dual = Dual(rounds, limits, _typical_price(survey))
        discount = np.array(context.view.discount)
        guess = np.zeros(limits.limit.shape)
        guess[:, 0] = self._dual.typical_price * discount / discount.mean()
        self._roots = [Node(FREE, guess, self._dual.typical_price / 2)]
        """The first guess, then the unrestricted plan with the prices of each pass."""
        self._prices = guess
        self._best: Node | None = None
        self._bound = math.inf
        """These three hold for the grid that was asked for, never for a coarser lattice."""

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
        bound = self._progress("").bound
        if not self._best:
            cause = Cause(text=self._stopping.why_none())
            return self._finish(None), Verdict(status="not_found", bound=bound, cause=cause)
        proved = self._bound <= self._best.bound
        verdict = Verdict(status="optimal" if proved else "feasible", bound=bound)
        return self._finish(self._best.plan.number, self._prices), verdict

    def _search(self) -> Program[Explanation | None]:
        if (proof := out_of_reach(self._dual, self._survey)) is not None:
            return (yield from explain(self._dual, proof))
        spacing: Spacing | None = Spacing(stride=spacings.first_stride(self._survey, self._view.step_mw))
        stride = 1
        while spacing and not self._best:
            stride = spacing.stride if spacing.around is None else stride
            centre = yield from self._pass(spacing)
            if (proof := self._roots[-1].proof) is not None:
                self._roots.pop()
                if explanation := (yield from explain(self._dual, proof)):
                    return explanation
            elif self._bound == -math.inf:
                text = "no choice of levels on this grid balances every step within the limits; try a finer --step"
                return Explanation(Cause(text=text))
            if centre:
                gap = self._gap(self._first_bound, centre)
                spacing = spacings.refined(spacing, centre.plan, self._survey, gap)
            else:
                spacing = spacings.loosened(stride, self._survey)
        return None

    def _pass(self, spacing: Spacing) -> Program[Node | None]:
        """Returns the best schedule on this spacing."""
        dual, resolution, whole = self._dual, spacing.stride, spacing.whole
        dual.rounds.respace(spacing)
        root = Node(FREE, self._roots[-1].prices.copy(), dual.typical_price / 2)
        self._roots.append(root)

        def cooled() -> Program[bool]:
            if whole:
                self._bound, self._prices = root.bound, root.prices.copy()
            yield self._progress("prices")
            return not self._stopping.hurried

        coldest, stages = T.cold * dual.typical_price * resolution, T.stages if spacing.around is None else 2
        temperature = yield from anneal(dual, root, coldest, stages, resolution, cooled)
        if root.bound == -math.inf:
            return None
        self._first_bound = root.bound
        if resolution == 1 and not whole:
            yield from self._bound_whole_grid(spacing)
        return (yield from self._improve(Improver(dual, root, temperature, resolution), spacing))

    def _bound_whole_grid(self, spacing: Spacing) -> Program[None]:
        """Any prices give a bound, if every level of the grid answers to them."""
        dual, tried = self._dual, self._roots[1:]
        dual.rounds.respace(WHOLE_GRID)
        order = dual.order_for(tried, Scope(0, dual.horizon, 0.0))
        answers = yield from dual.ask(order)
        self._bound, self._prices = float(answers.hard.min()), tried[answers.hard.argmin()].prices.copy()
        dual.rounds.respace(spacing)

    def _improve(self, improver: Improver, spacing: Spacing) -> Program[Node | None]:
        exact, whole = spacing.stride == 1, spacing.whole
        self._stopping.begin_pass(whole, refining=spacing.around is not None)
        for phase, move in itertools.chain([("schedule", improver.opening())], improver.moves()):
            before = improver.best
            try:
                yield from move
            finally:  # the time limit may end a move that has already found something
                self._best = improver.best if exact else None
                self._bound = improver.bound if whole else self._bound
            yield self._progress(phase if exact else "coarse")
            gap = self._gap(improver.bound, improver.best) if improver.best else None
            if T.debug:
                print(
                    f"   {phase:10} r {self._dual.rounds.count} w {self._dual.rounds.work:.2f} n {len(improver.frontier.nodes)} bound {improver.bound + self._survey.fixed_welfare:.2f} best {improver.best and round(improver.best.bound + self._survey.fixed_welfare, 2)}",
                    "*" * (before is not improver.best),
                )
            # Moves on a one-step lattice mostly lower a bound that would not hold for the whole grid.
            settled = improver.best and not whole and self._view.horizon == 1
            if settled or not improver.frontier.nodes or self._stopping.enough(gap, self._dual.rounds.work):
                break
        return improver.best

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
