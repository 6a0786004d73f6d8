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
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Finish, Spacing, Survey
from deeds.protocol.messages.reports import Cause, Progress, Verdict

COLDEST = 0.04
"""The last temperature, in typical prices of one level."""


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
        self._passes: list[Node] = []
        """The unrestricted plan, with the prices of each pass so far."""
        self._improver: Improver | None = None
        """The latest. Through its best schedule, the buses keep the plan that the next pass centres on."""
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
            cause = self._stuck(self._stopping.why_none())
            return self._finish(None), Verdict(status="not_found", bound=bound, cause=cause)
        proved = self._bound <= self._best.bound
        verdict = Verdict(status="optimal" if proved else "feasible", bound=bound)
        return self._finish(self._best.plan.number, self._prices), verdict

    def _search(self) -> Program[Explanation | None]:
        if (proof := out_of_reach(self._dual, self._survey)) is not None:
            return (yield from explain(self._dual, proof))
        stride = spacings.first_stride(self._survey, self._view.step_mw)
        spacing: Spacing | None = Spacing(stride=stride)
        while spacing and not self._best:
            stride = spacing.stride if spacing.around is None else stride
            root, temperature = yield from self._price(spacing)
            centre, priced = None, root.bound
            if priced > -math.inf:
                centre = yield from self._improve(root, temperature, spacing)
            if root.proof is not None:
                if explanation := (yield from explain(self._dual, root.proof)):
                    return explanation
            elif self._bound == -math.inf:
                return Explanation(self._stuck("no choice of levels on this grid meets every constraint"))
            if centre:
                gap, congested = self._gap(priced, centre), bool(root.prices[:, 1:].any())
                spacing = spacings.refined(spacing, centre.plan, self._survey, gap, congested)
            else:
                spacing = spacings.loosened(stride, self._survey)
        return None

    def _price(self, spacing: Spacing) -> Program[tuple[Node, float]]:
        """Begins a pass. Returns the unrestricted plan, priced on this spacing, and its temperature."""
        dual = self._dual
        self._stopping.begin_pass(spacing)
        dual.rounds.respace(spacing)
        start = self._passes[-1].prices if self._passes else self._prices
        root = Node(FREE, start.copy(), dual.typical_price / 2)

        def cooled() -> Progress:
            if spacing.whole:
                self._bound, self._prices = root.bound, root.prices.copy()
            return self._progress("prices")

        coldest, stages = COLDEST * dual.typical_price * spacing.stride, 3 if spacing.around is None else 2
        temperature = yield from anneal(dual, root, coldest, stages, spacing.stride, cooled)
        if root.bound > -math.inf:
            self._passes.append(root)
        return root, temperature

    def _stuck(self, text: str) -> Cause:
        if self._improver is None or self._stopping.expired or self._improver.furthest == self._view.horizon:
            return Cause(text=text)
        step = self._improver.furthest + 1
        return Cause(text=f"every attempt failed by step {step}: {text}", steps=(step,))

    def _bound_whole_grid(self, spacing: Spacing) -> Program[None]:
        """Any prices give a bound, if every level of the grid answers to them."""
        dual, tried = self._dual, self._passes
        dual.rounds.respace(WHOLE_GRID)
        constraints = np.flatnonzero(np.any([root.prices for root in tried], axis=0))
        prices = [root.prices.take(constraints) for root in tried]
        order = dual.order(Scope(0, dual.horizon, 0.0), constraints, [FREE] * len(tried), prices)
        answers = yield from dual.ask(order)
        self._bound, self._prices = float(answers.hard.min()), tried[answers.hard.argmin()].prices.copy()
        dual.rounds.respace(spacing)

    def _improve(self, root: Node, temperature: float, spacing: Spacing) -> Program[Node | None]:
        """Returns the best schedule on this spacing."""
        exact, whole = spacing.stride == 1, spacing.whole
        if exact and not whole:
            yield from self._bound_whole_grid(spacing)
        improver = self._improver = Improver(self._dual, root, temperature, spacing.stride)
        for phase, move in itertools.chain([("schedule", improver.opening())], improver.moves()):
            try:
                yield from move
            finally:  # the time limit may end a move that has already found something
                self._best = improver.best if exact else None
                self._bound = improver.bound if whole else self._bound
            yield self._progress(phase if exact else "coarse")
            gap = self._gap(improver.bound, improver.best) if improver.best else None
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
