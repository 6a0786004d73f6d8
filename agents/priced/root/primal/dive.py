"""Builds a schedule a step at a time: tables come up, the best rows go down, and the rest is priced again."""

import math
from dataclasses import replace

from deeds.agents.backends.step_tables.arrays import REDUCED_COST, USAGE, VARIANT
from deeds.agents.priced.parameters import Parameters
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.dual.newton import QuadraticModel
from deeds.agents.priced.root.dual.values import DualValues
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.primal.requests import DiveOptions, request_tables
from deeds.agents.priced.tables import Table, Target
from deeds.agents.program import Program


class Dive:
    """Fixes steps `first` to `end` - 1 of a node whose other steps are fixed already, or solved apart."""

    def __init__(self, dual: Dual, options: DiveOptions, first: int, end: int, cutoff: float) -> None:
        self._dual, self._options, self._first, self._end, self._cutoff = dual, options, first, end, cutoff
        if cutoff == -math.inf:
            self._options = replace(options, most_row_scale=Parameters.first_row_scale)
        self.furthest = first
        self._prefetched: tuple[QuadraticModel | None, list[Table], list[Target]] = None, [], []
        """A table asked for early. It serves if its node still has this model."""

    def run(self, starts: list[Node]) -> Program[Node | None]:
        """Returns the best whole schedule whose welfare is above the cutoff."""
        if self._scope(self._first).open_ended:
            starts = starts[:1]
            self._dual.look_ahead(starts[0])
        untried, width = [(self._first, starts)], self._options.width
        for backtrack in range(self._options.backtracks + 1):
            if not untried:
                break
            # The fault may lie in the latest choice, or far back.
            step, nodes = untried.pop(-1 if backtrack % 2 else len(untried) // 2)
            beam = yield from self._price(nodes, step)
            while beam and step < self._end:
                children = yield from self._extend(beam, step)
                step, beam = step + 1, children[:width]
                self.furthest = max(self.furthest, step if beam else 0)
                if children[width:] and self._options.backtracks:
                    untried = [*untried[-Parameters.backtrack_points :], (step, children[width:])]
            if beam:
                return beam[0]
        return None

    def _scope(self, step: int) -> Scope:
        # A table is asked for one step early, which takes two steps.
        ahead = Parameters.look_ahead if self._dual.tied and self._options.newton_rounds else 2
        period = self._options.period
        long = self._dual.horizon > Parameters.block_steps and self._end == self._dual.horizon
        open_ended = long and not period and step + ahead < self._end
        return Scope(
            step, step + ahead if open_ended else self._end, self._options.smoothing, open_ended, period
        )

    def _price(self, nodes: list[Node], step: int) -> Program[list[Node]]:
        scope = self._scope(step)
        constraints = self._dual.coupling.active_between(scope.first, scope.end)
        if not all(node.model and node.model.fits(constraints, scope.smoothing) for node in nodes):
            yield from self._dual.evaluate(nodes, scope)
        return (yield from self._rank(nodes, scope))

    def _rank(self, nodes: list[Node], scope: Scope) -> Program[list[Node]]:
        rounds, width, cutoff = self._options.newton_rounds, self._options.width, self._cutoff
        tolerance = self._dual.scaled(Parameters.dive_tolerance, scope)
        yield from self._dual.minimise(nodes, scope, tolerance, rounds, cutoff, width)
        return sorted((node for node in nodes if node.dual_bound > cutoff), key=lambda node: -node.estimate)

    def _extend(self, beam: list[Node], step: int) -> Program[list[Node]]:
        """The nodes that fix one more step, best first."""
        # The last retry gives up too much to beat a schedule that is already known.
        scales = list(Parameters.retries if self._cutoff == -math.inf else Parameters.retries[:-1])
        while beam and scales:
            if self._options.newton_rounds and self._dual.coupling.active[step, 1:].any():
                yield from self._dual.settle_step(beam, self._scope(step), self._cutoff)
            children = yield from self._children(beam, step, scales[0])
            if not children:
                scales.pop(0)
                continue
            yield from self._evaluate(children, beam, step)
            valid = [child for child in children if self._dual.coupling.holds(step, child.flows)]
            if children[0] in valid:
                return (yield from self._rank(valid, self._scope(step + 1)))
            if not self._dual.coupling.activate(step, children[0].flows):
                scales.pop(0)
            beam = yield from self._price(beam, step)
        return []

    def _evaluate(self, children: list[Node], beam: list[Node], step: int) -> Program[None]:
        """Where the prices did not move, the same round asks for the best child's next table."""
        dual, scope, checked = self._dual, self._scope(step + 1), range(step, step + 1)
        if self._options.width > 1 or step + 1 == self._end or (step > self._first and beam[0].newton_rounds):
            return (yield from dual.evaluate(children, scope, checked))
        request, targets = request_tables(
            dual.coupling, self._options, beam[:1], step + 1, Parameters.retries[0]
        )
        order = dual.sized(replace(dual.evaluation(children, scope, checked), tables=request))
        tables, sums = yield from dual.rounds.tabulate(order, targets)
        assert sums
        dual.record(children, DualValues(dual.coupling, order, sums), len(checked))
        self._prefetched = children[0].model, tables, targets

    def _children(self, beam: list[Node], step: int, scale: int) -> Program[list[Node]]:
        dual, options, (model, tables, targets) = self._dual, self._options, self._prefetched
        self._prefetched = None, [], []
        if model is not beam[0].model or not tables[0].columns.size:
            request, targets = request_tables(dual.coupling, options, beam, step, scale)
            order = replace(dual.order_for(beam, self._scope(step)), tables=request)
            tables, _ = yield from dual.rounds.tabulate(order, targets)
        limit = dual.coupling.limit[step, dual.coupling.active[step]]
        # Rows of one variant leave the later steps the same choices, so only the best of them goes on.
        rows: dict[float, tuple[float, int, int, float]] = {}
        for trial, (node, table, target) in enumerate(zip(beam, tables, targets, strict=True)):
            slack = limit[:, None] - table.columns[USAGE]
            costs = table.columns[REDUCED_COST] + target.prices @ slack - node.estimate
            for row, variant in enumerate(table.columns[VARIANT].tolist()):
                entry = float(costs[row]), trial, row, float(node.prices[step, 0] * slack[0, row])
                rows[variant] = min(rows.get(variant, entry), entry)
        return [
            beam[trial].child(dual.rounds.pick(beam[trial].bounds, trial, row), imbalance_value)
            for _, trial, row, imbalance_value in sorted(rows.values())[: options.width * options.candidates]
        ]
