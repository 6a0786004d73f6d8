"""The root's whole search: dual bound, primal recovery and branching, on each lattice from coarse to fine."""

import math
from collections.abc import Iterator

import numpy as np

from deeds.agents.context import Context
from deeds.agents.off_grid import on_grid_only
from deeds.agents.priced.bus import Bus
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root import spacing as spacings
from deeds.agents.priced.root.branching import BranchAndBound
from deeds.agents.priced.root.coupling import Coupling
from deeds.agents.priced.root.dual.continuation import find_prices
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.dual.infeasibility import Explanation, explain, out_of_reach, without_choice
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.periods import Periods
from deeds.agents.priced.root.primal.recovery import Move, Recovery
from deeds.agents.priced.root.rounds import FREE, WHOLE_GRID, OutOfTimeError, Rounds
from deeds.agents.priced.root.stopping import Stopping
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.prices import Finish, Spacing
from deeds.protocol.messages.reports import Cause, Duals, Progress, Verdict
from deeds.protocol.messages.survey import PriceSurvey


class Search:
    def __init__(self, context: Context, bus: Bus, survey: PriceSurvey, duals: Duals | None = None) -> None:
        """`duals` are those of the last cycle of live dispatch, moved on to this horizon."""
        self._view, self._survey = context.view, survey
        self._stopping = Stopping(context)
        coupling = Coupling(context.view, survey)
        self._rounds = Rounds(bus, survey, coupling.monitored, self._stopping)
        self._dual = Dual(
            self._rounds, coupling, _typical_price(survey), context.settings.sums_only, survey.moves > 0
        )
        discount = np.array(context.view.discount)
        guess = np.zeros(coupling.limit.shape)
        guess[:, 0] = self._dual.typical_price * discount / discount.mean()
        self._weights, self._is_warm = discount[:, None], False
        if duals and duals.keys is not None and len(duals.values) == len(guess):
            self._is_warm = coupling.resume(
                guess, duals.keys, duals.values * self._weights * self._view.step_mw
            )
        self._passes: list[Node] = []
        """The root node of each pass so far."""
        self._recovery: Recovery | None = None
        """The latest. While it lives, the buses keep the schedule that the next pass centres on."""
        self._prices = guess
        self._best: Node | None = None
        self._bound = math.inf
        """These three hold for the grid that was asked for, never for a coarser lattice."""

    @property
    def duals(self) -> Duals | None:
        """Per MW and undiscounted, for balance and for each line that has a price at some step."""
        if not self._best:
            return None
        columns = np.union1d([0], np.flatnonzero(self._prices.any(axis=0)))
        return Duals(values=self._prices[:, columns] / self._weights / self._view.step_mw, keys=columns)

    def run(self) -> Program[tuple[Finish, Verdict]]:
        if cause := without_choice(self._dual.coupling, self._survey, self._view):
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
            cause = self._failure(self._stopping.why_none())
            return self._finish(None), Verdict(status="not_found", bound=bound, cause=cause)
        proved = self._bound <= self._best.dual_bound
        verdict = Verdict(status="optimal" if proved else "feasible", bound=bound)
        return self._finish(self._best.bounds.number, self._prices), verdict

    def _search(self) -> Program[Explanation | None]:
        """Returns why no schedule exists, if that is proved."""
        if (proof := out_of_reach(self._dual, self._survey)) is not None:
            return (yield from explain(self._dual, proof, self._view))
        stride = spacings.first_stride(self._survey, self._view.step_mw)
        spacing: Spacing | None = Spacing(stride=stride)
        while spacing and not self._best:
            stride = spacing.stride if spacing.around is None else stride
            root, smoothing = yield from self._dual_bound(spacing)
            found, bound = None, root.dual_bound
            if bound > -math.inf:
                found = yield from self._recover_and_branch(root, smoothing, spacing)
            if root.proof is not None:
                if explanation := (yield from explain(self._dual, root.proof, self._view)):
                    return explanation
            elif self._bound == -math.inf:
                cause = self._failure("no choice of levels meets every constraint")
                return Explanation(on_grid_only(cause, self._view))
            if found:
                gap, congested = self._gap(bound, found), bool(root.prices[:, 1:].any())
                spacing = spacings.refined(spacing, found.bounds, self._survey, gap, congested)
            else:
                spacing = spacings.restarted(stride, self._survey)
        return None

    def _dual_bound(self, spacing: Spacing) -> Program[tuple[Node, float]]:
        """Begins a pass. Returns the root node, priced on this spacing, and its smoothing parameter."""
        self._stopping.begin_pass(spacing)
        self._rounds.respace(spacing)
        start = self._passes[-1].prices if self._passes else self._prices
        warm = spacing.around is not None or (self._is_warm and not self._passes)
        root = Node(FREE, start.copy(), Parameters.first_radius * self._dual.typical_price)

        def after_stage() -> Progress:
            if spacing.whole:
                self._bound, self._prices = root.dual_bound, root.prices.copy()
            return self._progress("prices")

        smoothing = yield from find_prices(self._dual, root, spacing.stride, warm, after_stage)
        if root.dual_bound > -math.inf:
            self._passes.append(root)
        return root, smoothing

    def _recover_and_branch(self, root: Node, smoothing: float, spacing: Spacing) -> Program[Node | None]:
        """Closes the gap from both sides. Returns the best schedule on this spacing."""
        exact, whole = spacing.stride == 1, spacing.whole
        if exact and not whole:
            yield from self._bound_whole_grid(spacing)
        scope = Scope(0, self._dual.horizon, smoothing)
        recovery = self._recovery = Recovery(self._dual, root, scope, spacing.stride)
        tree = BranchAndBound(self._dual, root, recovery)
        for phase, move in self._moves(root, recovery, tree, exact):
            try:
                yield from move
            finally:  # the time limit may end a move that has already found something
                tree.prune()
                self._best = recovery.best if exact else None
                self._bound = tree.bound if whole else self._bound
            yield self._progress(phase if exact else "coarse")
            gap = self._gap(tree.bound, recovery.best) if recovery.best else None
            # Moves on a one-step lattice mostly lower a bound that would not hold for the whole grid.
            done = recovery.best and not whole and self._view.horizon == 1
            if done or not tree.open or self._stopping.enough(gap, self._rounds.work):
                break
        return recovery.best

    def _moves(
        self, root: Node, recovery: Recovery, tree: BranchAndBound, exact: bool
    ) -> Iterator[tuple[str, Move]]:
        """Named moves without end. Next is the kind with the least work; successful work counts little."""
        work = self._rounds.work
        yield "schedule", recovery.first_schedule()
        beams = recovery.beams(lambda: tree.open)
        kinds = {"branching": tree.branchings(), "windows": recovery.windows(), "schedule": beams}
        horizon, apart = self._view.horizon, Periods(self._dual, root, recovery, tree).sweeps()
        if exact and horizon > 1 and not self._dual.tied:
            yield from (("steps", sweep) for sweep in apart)
        spent = dict.fromkeys(kinds, 0.0)
        long = horizon > Parameters.block_steps
        slow = int(long or self._rounds.work > Parameters.quick_work)
        if recovery.best:
            # A beam costs more than the first dive did, so the cheaper moves get a start.
            weight = Parameters.first_dive_weights[slow] * max(horizon / Parameters.block_steps, 1)
            spent["schedule"] = (self._rounds.work - work) * weight
        if recovery.best and long and exact:
            kinds["branching"] = apart
        while True:
            # Windows need a schedule to free steps of, and one that balances exactly.
            windows = recovery.best and exact and horizon > 1
            kind = min((kind for kind in kinds if windows or kind != "windows"), key=spent.__getitem__)
            gap, work = tree.gap, self._rounds.work
            yield kind, next(kinds[kind])
            needed = Parameters.branching_success if kind == "branching" else Parameters.primal_success
            # The next sweep starts afresh, so the last one's success says little about it.
            succeeded = tree.gap < gap * (1 - needed) and kinds[kind] is not apart
            work = (self._rounds.work - work) * (Parameters.success_weight if succeeded else 1)
            spent[kind] += work * (Parameters.branching_weights[slow] if kind == "branching" else 1)

    def _bound_whole_grid(self, spacing: Spacing) -> Program[None]:
        """Any prices give a bound, if the units choose among all the levels of the grid."""
        dual, tried = self._dual, self._passes
        self._rounds.respace(WHOLE_GRID)
        constraints = np.flatnonzero(np.any([root.prices for root in tried], axis=0))
        prices = [root.prices.take(constraints) for root in tried]
        order = dual.order(Scope(0, dual.horizon, 0.0), constraints, [FREE] * len(tried), prices)
        bounds = (yield from dual.ask(order)).exact
        self._bound, self._prices = float(bounds.min()), tried[bounds.argmin()].prices.copy()
        self._rounds.respace(spacing)

    def _gap(self, bound: float, best: Node) -> float:
        return (bound - best.dual_bound) / max(abs(best.cost + self._survey.fixed_cost), 1.0)

    def _progress(self, phase: str) -> Progress:
        fixed, best, known = self._survey.fixed_welfare, self._best, math.isfinite(self._bound)
        return Progress(
            round=self._rounds.count,
            phase=phase,
            welfare=best.dual_bound + fixed if best else None,
            bound=self._bound + fixed if known else None,
            gap=self._gap(self._bound, best) if best and known else None,
        )

    def _failure(self, text: str) -> Cause:
        if self._recovery is None or self._stopping.expired or self._recovery.furthest == self._view.horizon:
            return Cause(text=text)
        step = self._recovery.furthest + 1
        return Cause(text=f"every attempt failed by step {step}: {text}", steps=(step,))

    def _finish(self, bounds: int | None, prices: Floats | None = None) -> Finish:
        constraints = np.empty(0, np.int64) if prices is None else np.flatnonzero(prices)
        return Finish(
            round=self._rounds.count + 1,
            bounds=bounds,
            constraints=constraints,
            prices=None if prices is None else prices.take(constraints),
        )

    def _infeasible(self, explanation: Explanation) -> tuple[Finish, Verdict]:
        return self._finish(None, explanation.proof), Verdict(status="infeasible", cause=explanation.cause)


def _typical_price(survey: PriceSurvey) -> float:
    """Per level: the generators' mean slope, or the loads' if generation is free."""
    ranges = (survey.cost_range, survey.generator_range), (survey.utility_range, survey.load_range)
    return float(next((money / levels for money, levels in ranges if money > 0), 1.0))
