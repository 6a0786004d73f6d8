"""The iterations of one solve: Mehrotra's predictor and corrector, with rows that enter when violated."""

from dataclasses import dataclass, field

import numpy as np

from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.rounds import Rounds
from deeds.agents.interior.root.rows import ActiveRows
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import Linearisation, Started


@dataclass(frozen=True, eq=False)
class Point:
    """Where a solve stands. Costs are minus the welfare."""

    cost: float
    generation_cost: float
    overload_cost: float
    dual: float
    """No schedule costs less."""
    error: float
    """How far the cost and the prices may be from the optimum's, in money."""
    violation: float
    """The most MW by which a hard constraint fails."""
    flows: Floats = field(repr=False)
    prices: Floats = field(repr=False)
    """[flowgate, step]"""


class Newton:
    def __init__(
        self, rounds: Rounds, rows: ActiveRows, started: Started, fixed: Floats, tolerance: float
    ) -> None:
        """`fixed` are the [monitored flow, step] flows that no variable causes. `tolerance` is in MW."""
        self._rounds, self._rows, self._started, self._fixed = rounds, rows, started, fixed
        self._tolerance, self._steps = tolerance, (0.0, 0.0)
        self._system: Linearisation
        self._point: Point

    def evaluate(self, *, keep: bool) -> Program[Point]:
        """Takes the last step, and linearises there. `keep` says that the point before it is the best."""
        rows, started = self._rows, self._started
        system = self._system = yield from self._rounds.linearise(*self._steps, keep=keep)
        flows = self._fixed + self._rounds.flows(system.injections)
        violation, overload = rows.breach(rows.over_limit(flows))
        if (violation := max(violation, system.residual)) <= self._tolerance:
            violation = float(rows.violated(flows, violation)[0].max(initial=violation))
        cost = started.cost + system.cost + overload
        dual = started.cost + system.dual + float(rows.prices @ rows.over_limit(self._fixed))
        self._point = Point(
            cost=cost,
            generation_cost=started.generation_cost + system.generation_cost,
            overload_cost=overload,
            dual=dual,
            error=max(abs(cost - dual), system.complementarity + rows.complementarity),
            violation=violation,
            flows=flows,
            prices=rows.by_flowgate(rows.prices),
        )
        return self._point

    def advance(self) -> Program[None]:
        """Finds the next step, which `evaluate` then takes."""
        rows, system, rounds, point = self._rows, self._system, self._rounds, self._point
        solve, over_limit = rounds.factorised(system), rows.over_limit(point.flows)
        right = over_limit + rounds.in_rows(system.predictor)
        predicted = yield from rounds.predict(change := solve(right))
        longest = (predicted.primal_step, predicted.dual_step), rows.direction(change, 0.0)
        primal, dual = self._lengths(*longest, 1.0)
        terms = np.add(rows.terms, (predicted.primal_term, predicted.dual_term, predicted.cross_term))
        pairs, total = self._started.pairs + rows.pairs, system.complementarity + rows.complementarity
        centring = min(max(1 + float(terms @ (primal, dual, primal * dual)) / total, 0.0), 1.0) ** 3
        centring = max(centring, PARAMETERS.entry_centring if rows.entered else 0.0)
        if min(primal, dual) < PARAMETERS.jammed_step:
            # Prices far above the first guess are out of reach until the barrier matches what is still owed.
            centring = max(centring, min(rows.owed(over_limit) / total, PARAMETERS.most_centring))
        barrier = centring * total / pairs
        # After a short predictor, its second-order term is a poor guide.
        weight = min(1.0, min(primal, dual) / PARAMETERS.trusted_step)
        target = barrier - weight * rows.second_order
        right += rounds.in_rows(barrier * predicted.centring + weight * predicted.second_order)
        corrected = yield from rounds.correct(change := solve(right + rows.aim(target)), barrier, weight)
        longest = (corrected.primal_step, corrected.dual_step), rows.direction(change, target)
        primal, dual = self._steps = self._lengths(*longest, PARAMETERS.step_share)
        rows.step(primal, dual)
        move, reached = (
            rounds.flows(corrected.injections),
            total / pairs * (1 - min(primal, dual) * (1 - centring)),
        )
        rows.revise(point.flows + primal * move, point.flows + move, reached, self._tolerance / 10)

    def _lengths(
        self, ours: tuple[float, float], theirs: tuple[float, float], share: float
    ) -> tuple[float, float]:
        primal, dual = (min(1.0, share * min(pair)) for pair in zip(ours, theirs, strict=True))
        # With curvature, unequal steps would undo the progress of the dual residual.
        return (primal, dual) if self._started.is_linear else (min(primal, dual), min(primal, dual))
