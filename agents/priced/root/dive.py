"""Builds a schedule a step at a time: tables up, the best rows down, prices again, and on."""

import math
from dataclasses import replace

from deeds.agents.backends.responses.layout import BLOCK
from deeds.agents.backends.step_tables.arrays import LOSS, USAGE, VARIANT
from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.newton import Model
from deeds.agents.priced.root.node import Answers, Node, Scope
from deeds.agents.priced.root.style import Style, request
from deeds.agents.priced.tables import Goal
from deeds.agents.program import Program
from deeds.protocol.messages.prices import Table

LOOK_AHEAD = 240
"""Steps further ahead are left out. Much fewer, and a unit misses the valleys that pay only slowly."""
CAUTIONS = (1, 3, 10, 30)
"""Try after try, a step's tables grow, aim further inside the limits, and hold closer to that aim."""


class Dive:
    """Fixes steps `first` to `end` - 1 of a plan whose other steps are fixed already."""

    def __init__(self, dual: Dual, style: Style, first: int, end: int, cutoff: float) -> None:
        self._dual, self._style, self._first, self._end, self._cutoff = dual, style, first, end, cutoff
        self.furthest = first
        self._ahead: tuple[Model | None, tuple[Table, ...], list[Goal]] = None, (), []
        """A table asked for early. It serves if its node still has this model."""

    def run(self, starts: list[Node]) -> Program[Node | None]:
        """Returns the best whole schedule that gains more than the cutoff; its bound is its gain."""
        reserve, width = [(self._first, starts)], self._style.width
        for retreat in range(self._style.retreats + 1):
            if not reserve:
                break
            # The fault may lie in the latest choice, or far back.
            step, nodes = reserve.pop(-1 if retreat % 2 else len(reserve) // 2)
            beam = yield from self._price(nodes, step)
            while beam and step < self._end:
                children = yield from self._extend(beam, step)
                step, beam = step + 1, children[:width]
                self.furthest = max(self.furthest, step if beam else 0)
                if children[width:] and self._style.retreats:
                    reserve = [*reserve[-BLOCK:], (step, children[width:])]
            if beam:
                return beam[0]
        return None

    def _scope(self, step: int) -> Scope:
        open_ended = self._end == self._dual.horizon and step + LOOK_AHEAD < self._end
        return Scope(
            step, step + LOOK_AHEAD if open_ended else self._end, self._style.temperature, open_ended, BLOCK
        )

    def _price(self, nodes: list[Node], step: int) -> Program[list[Node]]:
        scope = self._scope(step)
        constraints = self._dual.limits.priced(scope.first, scope.end)
        if not all(node.model and node.model.fits(constraints, scope.temperature) for node in nodes):
            yield from self._dual.evaluate(nodes, scope)
        return (yield from self._rank(nodes, scope))

    def _rank(self, nodes: list[Node], scope: Scope) -> Program[list[Node]]:
        yield from self._dual.settle(nodes, scope, 1.0, self._style.patience, self._cutoff, self._style.width)
        return sorted((node for node in nodes if node.bound > self._cutoff), key=lambda node: -node.estimate)

    def _extend(self, beam: list[Node], step: int) -> Program[list[Node]]:
        """The nodes that fix one more step, best first."""
        # The last caution gives up too much to beat a schedule that is already in hand.
        dual, cautions = self._dual, list(CAUTIONS if self._cutoff == -math.inf else CAUTIONS[:-1])
        while beam and cautions:
            children = yield from self._offspring(beam, step, cautions[0])
            if not children:
                cautions.pop(0)
                continue
            yield from self._evaluate(children, beam, step)
            sound = [child for child in children if dual.limits.hold(step, child.flows)]
            if children[0] in sound:
                return (yield from self._rank(sound, self._scope(step + 1)))
            if not dual.limits.watch(step, children[0].flows):
                cautions.pop(0)
            beam = yield from self._price(beam, step)
        return []

    def _evaluate(self, children: list[Node], beam: list[Node], step: int) -> Program[None]:
        """Where prices have stood still, the same round asks for the best child's next table."""
        dual, scope, audit = self._dual, self._scope(step + 1), range(step, step + 1)
        if self._style.width > 1 or step + 1 == self._end or (step > self._first and beam[0].tries):
            return (yield from dual.evaluate(children, scope, audit))
        ask, goal = request(dual.limits, self._style, beam[0], 0, step + 1, CAUTIONS[0])
        order = replace(dual.evaluation(children, scope, audit), asks=(ask,))
        answer = yield from dual.rounds.tabulate(order, [goal])
        assert answer.sums
        dual.learn(children, Answers(dual.limits, order, answer.sums), 1)
        self._ahead = children[0].model, answer.tables, [goal]

    def _offspring(self, beam: list[Node], step: int, caution: int) -> Program[list[Node]]:
        dual, (model, tables, goals) = self._dual, self._ahead
        self._ahead = None, (), []
        if model is not beam[0].model or not tables[0].columns.size:
            requests = [
                request(dual.limits, self._style, node, i, step, caution) for i, node in enumerate(beam)
            ]
            order = replace(dual.order_for(beam, self._scope(step)), asks=tuple(ask for ask, _ in requests))
            goals = [goal for _, goal in requests]
            tables = (yield from dual.rounds.tabulate(order, goals)).tables
        limit = dual.limits.limit[step, dual.limits.watched[step]]
        # Rows whose ramp-limited units stand alike have the same future, so only the best of them goes on.
        rows: dict[float, tuple[float, int, int, float]] = {}
        for trial, (node, table, goal) in enumerate(zip(beam, tables, goals, strict=True)):
            room = limit[:, None] - table.columns[USAGE]
            shortfalls = table.columns[LOSS] + goal.prices @ room - node.estimate
            for row, variant in enumerate(table.columns[VARIANT].tolist()):
                entry = float(shortfalls[row]), trial, row, float(node.prices[step, 0] * room[0, row])
                rows[variant] = min(rows.get(variant, entry), entry)
        return [
            beam[trial].child(dual.rounds.pick(beam[trial].plan, trial, row), credit)
            for _, trial, row, credit in sorted(rows.values())[: self._style.width * self._style.fan]
        ]
