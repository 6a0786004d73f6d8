"""Builds a schedule a step at a time: tables up, the best rows down, prices again, and on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from deeds.agents.priced.layout import BLOCK
from deeds.agents.priced.root.dual import Dual, Node, Scope
from deeds.agents.priced.root.tuning import T
from deeds.agents.priced.tables import LOSS, USAGE, Goal
from deeds.agents.program import Program
from deeds.protocol.messages.prices import Ask

CAUTIONS = (1.0, 3.0, 0.3)
"""How far inside the line limits a step's tables aim, try after try."""


@dataclass(frozen=True)
class Style:
    temperature: float
    width: int
    """How many partial schedules go on side by side."""
    keep: int
    variants: int
    resolution: int = 1
    """The spacing of the levels offered. Above 1, balance is only as exact as this."""
    retreats: int = 0
    """How many dead ends to back out of."""


class Dive:
    """Fixes steps `first` to `end` - 1 of a plan whose other steps are fixed already."""

    def __init__(self, dual: Dual, style: Style, first: int, end: int, cutoff: float) -> None:
        self._dual, self._style, self._first, self._end, self._cutoff = dual, style, first, end, cutoff

    def run(self, starts: list[Node]) -> Program[Node | None]:
        """Returns the best whole schedule that gains more than the cutoff; its bound is its gain."""
        reserve, retreats = [(self._first, starts)], self._style.retreats
        while reserve and retreats >= 0:
            # Alternate between the latest choice and an earlier one: the fault may lie far back.
            step, nodes = reserve.pop(-1 if retreats % 2 else len(reserve) // 2)
            beam = yield from self._price(nodes, step)
            while beam and step < self._end:
                children = yield from self._extend(beam, step)
                step += 1
                beam = children[: self._style.width]
                if spare := children[self._style.width :]:
                    reserve.append((step, spare))
            if beam:
                return beam[0]
            retreats -= 1
        return None

    def _scope(self, step: int) -> Scope:
        open_ended = self._end == self._dual.horizon and step + BLOCK < self._end
        return Scope(step, step + BLOCK if open_ended else self._end, self._style.temperature, open_ended)

    def _price(self, nodes: list[Node], step: int) -> Program[list[Node]]:
        scope = self._scope(step)
        constraints = self._dual.limits.priced(scope.first, scope.end)
        models = [node.model for node in nodes]
        if not all(
            m and m.temperature == scope.temperature and np.array_equal(m.constraints, constraints)
            for m in models
        ):
            yield from self._dual.evaluate(nodes, scope)
        return (yield from self._rank(nodes, scope))

    def _rank(self, nodes: list[Node], scope: Scope) -> Program[list[Node]]:
        yield from self._dual.settle(nodes, scope, T.tol_dive, T.most_dive, self._cutoff)
        return sorted((node for node in nodes if node.bound > self._cutoff), key=lambda node: -node.estimate)

    def _extend(self, beam: list[Node], step: int) -> Program[list[Node]]:
        """The nodes that fix one more step, best first."""
        dual, cautions = self._dual, list(CAUTIONS)
        keep = self._style.keep
        while beam and cautions:
            children = yield from self._offspring(beam, step, cautions[0], keep)
            if not children:
                cautions.pop(0)
                keep *= 2
                continue
            scope = self._scope(step + 1)
            yield from dual.evaluate(children, scope, range(step, step + 1))
            sound = [child for child in children if (dual.limits.room(step, child.flows[0]) >= 0).all()]
            if sound and sound[0] is children[0]:
                return (yield from self._rank(sound, scope))
            if not dual.limits.watch(step, children[0].flows[0]):
                cautions.pop(0)
            beam = yield from self._price(beam, step)
        return []

    def _offspring(self, beam: list[Node], step: int, caution: float, keep: int) -> Program[list[Node]]:
        models = [node.model for node in beam if node.model]
        constraints = models[0].constraints
        order = self._dual.order(
            self._scope(step), constraints, [n.plan for n in beam], [m.prices for m in models]
        )
        count = self._style.width * T.fan
        requests = [self._request(trial, node, step, caution, keep, count) for trial, node in enumerate(beam)]
        goals = [goal for _, goal in requests]
        tables = yield from self._dual.rounds.tabulate(
            replace(order, asks=tuple(ask for ask, _ in requests)), goals
        )
        rows = []
        for trial, (table, goal) in enumerate(zip(tables, goals, strict=True)):
            room = self._dual.limits.limit[step, self._dual.limits.watched[step], None] - table.columns[USAGE]
            losses = table.columns[LOSS] + goal.prices @ room
            rows += [(loss - beam[trial].estimate, trial, row) for row, loss in enumerate(losses.tolist())]
            if T.debug > 1:
                print(
                    "   step",
                    step,
                    "k",
                    len(goal.prices),
                    "caution",
                    caution,
                    "loss",
                    losses[:3],
                    "bound",
                    beam[trial].bound,
                    "tries",
                    beam[trial].tries,
                    "promise",
                    beam[trial].promise / self._style.temperature,
                )
        pick = self._dual.rounds.pick
        return [
            beam[trial].child(pick(beam[trial].plan, trial, row)) for _, trial, row in sorted(rows)[:count]
        ]

    def _request(
        self, trial: int, node: Node, step: int, caution: float, keep: int, count: int
    ) -> tuple[Ask, Goal]:
        assert node.model
        model, style, limits = node.model, self._style, self._dual.limits
        part = slice(0, int(limits.watched[step].sum()))
        prices, room = model.prices[part], model.room[part]
        # Room on a line costs its price, so at this temperature a schedule leaves about this much.
        natural = style.temperature / np.maximum(prices, style.temperature / style.resolution)
        aim = np.maximum(room, caution * T.aim * natural)
        spread = np.maximum(aim / 2, 0.02 * style.resolution)
        widths = np.maximum(T.cell * style.resolution, aim / 2)
        aim[0], spread[0], widths[0] = 0.0, T.floor * style.resolution, style.resolution
        guide = np.vstack([widths, room - aim, model.covariance(part) + np.diag(spread**2)])
        ask = Ask(
            trial=trial, step=step, keep=keep, variants=style.variants, loss_limit=math.inf, guide=guide
        )
        high = limits.limit.take(model.constraints[part])
        low = np.full(len(high), -np.inf)
        low[0], high[0] = high[0] - style.resolution + 1, high[0] + style.resolution - 1
        return ask, Goal(low, high, prices, count)
