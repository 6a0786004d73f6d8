"""One solve: Mehrotra's predictor and corrector, with rows that enter as they are violated."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from deeds.agents.interior import schur
from deeds.agents.interior.parameters import PARAMETERS
from deeds.agents.interior.root.rounds import Rounds
from deeds.agents.interior.root.rows import ActiveRows
from deeds.agents.program import Program
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import Correct, Linearisation, Linearise, Predict, Start, Started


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
        self, rounds: Rounds, rows: ActiveRows, start: Start, started: Started, fixed: Floats
    ) -> None:
        """`fixed` are the [monitored flow, step] flows that no variable causes."""
        self._rounds, self._rows, self._started, self._fixed = rounds, rows, started, fixed
        self._tolerance = min(PARAMETERS.feasibility * start.power, PARAMETERS.accepted_mw / 10)
        self._steps = 0.0, 0.0
        self._system: Linearisation
        self._flows: Floats

    def evaluate(self, *, keep: bool) -> Program[Point]:
        """Takes the last step, and linearises there. `keep` says that the point before it is the best."""
        rows, started = self._rows, self._started
        order = Linearise(primal_step=self._steps[0], dual_step=self._steps[1], keep=keep, prices=rows.prices)
        system = self._system = yield from self._rounds.linearise(order, rows)
        flows = self._flows = self._fixed + self._rounds.flows(started.free, system.injections)
        violation, overload = rows.breach(rows.over_limit(flows))
        if (violation := max(violation, system.residual)) <= PARAMETERS.accepted_mw:
            violation = float(rows.violated(flows, self._tolerance)[0].max(initial=violation))
        cost = started.cost + system.cost + overload
        dual = started.cost + system.dual + float(rows.prices @ rows.over_limit(self._fixed))
        return Point(
            cost=cost,
            generation_cost=started.generation_cost + system.generation_cost,
            overload_cost=overload,
            dual=dual,
            error=max(abs(cost - dual), system.complementarity + rows.complementarity),
            violation=violation if violation > self._tolerance else 0.0,
            flows=flows,
            prices=rows.by_flowgate(),
        )

    def advance(self) -> Program[float]:
        """Finds the next step, which `evaluate` then takes. Returns the shorter of its two lengths."""
        rows, system, rounds = self._rows, self._system, self._rounds
        solve = _factorised(rounds.layout, system, rows.compliance)
        right = rows.over_limit(self._flows) + system.predictor
        predicted = yield from rounds.predict(Predict(price_change=(change := solve(right))))
        primal, dual = self._lengths(
            (predicted.primal_step, predicted.dual_step), rows.direction(change, 0.0), 1.0
        )
        terms = rows.terms + (predicted.primal_term, predicted.dual_term, predicted.cross_term)
        pairs, total = self._started.pairs + rows.pairs, system.complementarity + rows.complementarity
        centring = min(max(1 + float(terms @ (primal, dual, primal * dual)) / total, 0.0), 1.0) ** 3
        centring = max(centring, PARAMETERS.entry_centring if rows.entered else 0.0)
        barrier = centring * total / pairs
        # After a short predictor, its second-order term is a poor guide.
        weight = min(1.0, min(primal, dual) / PARAMETERS.trusted_step)
        target = barrier - weight * rows.second_order
        right += barrier * predicted.centring + weight * predicted.second_order + rows.aim(target)
        order = Correct(price_change=(change := solve(right)), barrier=barrier, second_order=weight)
        corrected = yield from rounds.correct(order)
        longest = (corrected.primal_step, corrected.dual_step), rows.direction(change, target)
        primal, dual = self._steps = self._lengths(*longest, PARAMETERS.step_share)
        rows.step(primal, dual)
        move = rounds.flows(self._started.free, corrected.injections)
        reached = total / pairs * (1 - min(primal, dual) * (1 - centring))
        rows.revise(self._flows + primal * move, self._flows + move, reached, self._tolerance)
        return min(primal, dual)

    def _lengths(
        self, ours: tuple[float, float], theirs: tuple[float, float], share: float
    ) -> tuple[float, float]:
        primal, dual = (min(1.0, share * min(pair)) for pair in zip(ours, theirs, strict=True))
        # With curvature, unequal steps would undo the progress of the dual residual.
        return (primal, dual) if self._started.is_linear else (min(primal, dual),) * 2


def _factorised(layout: schur.Layout, system: Linearisation, diagonal: Floats) -> Callable[[Floats], Floats]:
    """Solves with the Schur complement: scaled to a unit diagonal, shifted just enough, and refined."""
    system, size = schur.summed(layout, system), len(diagonal)
    if system.schur_across is not None:
        matrix = np.zeros((size, size))
        matrix[schur.upper_mask(size)] = system.schur_across
        matrix += np.triu(matrix, 1).T + np.diag(diagonal)
    else:
        upper = sparse.csc_array((system.schur_within, layout.pairs_within), shape=(size, size))
        matrix = upper + sparse.triu(upper, 1).T + sparse.diags_array(diagonal)
    scale = 1 / np.sqrt(matrix.diagonal())
    inverse = _inverse(matrix * scale[:, None] * scale)

    def solve(right: Floats) -> Floats:
        change = scale * inverse(scale * right)
        return np.asarray(change + scale * inverse(scale * (right - matrix @ change)))

    return solve


def _inverse(matrix: "Floats | sparse.sparray") -> Callable[[Floats], Floats]:
    for shift in PARAMETERS.schur_shift * 100.0 ** np.arange(8):
        if isinstance(matrix, np.ndarray):
            try:
                factor = linalg.cho_factor(matrix + shift * np.eye(len(matrix)), check_finite=False)
            except linalg.LinAlgError:
                continue
            return lambda right: linalg.cho_solve(factor, right, check_finite=False)
        shifted = (matrix + shift * sparse.eye_array(matrix.shape[0])).tocsc()
        try:
            factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0.0)
        except RuntimeError:
            continue
        if factors.U.diagonal().min() > 0:
            solve: Callable[[Floats], Floats] = factors.solve
            return solve
    raise FloatingPointError("the Schur complement is not positive definite")
