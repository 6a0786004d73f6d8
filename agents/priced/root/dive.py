"""Builds a schedule a step at a time: tables up, the best rows down, prices again, and on."""

from dataclasses import dataclass, replace

import numpy as np

from deeds.agents.priced.layout import BLOCK
from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.tuning import T
from deeds.agents.priced.tables import LOSS, USAGE, VARIANT, Goal
from deeds.agents.program import Program
from deeds.protocol.messages.prices import Ask

CAUTIONS = (1, 3, 10)
"""Try after try, a step's tables grow, aim further inside the limits, and hold closer to that aim."""


@dataclass(frozen=True)
class Style:
    temperature: float
    resolution: int
    """The spacing of the levels offered. Above 1, a step balances only to half of this."""
    width: int = 1
    """How many partial schedules go on side by side."""
    fan: int = 2
    """How many are priced for each one that goes on."""
    patience: int = T.most_dive
    """The most Newton rounds after a step."""
    retreats: int = 0
    """How many dead ends to back out of."""
    keep: int = 200
    variants: int = 1
    grain: float = 0.0
    """These three are as in `Ask`."""


class Dive:
    """Fixes steps `first` to `end` - 1 of a plan whose other steps are fixed already."""

    def __init__(self, dual: Dual, style: Style, first: int, end: int, cutoff: float) -> None:
        self._dual, self._style, self._first, self._end, self._cutoff = dual, style, first, end, cutoff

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
                if children[width:] and self._style.retreats:
                    reserve = [*reserve[-BLOCK:], (step, children[width:])]
            if beam:
                return beam[0]
        return None

    def _scope(self, step: int) -> Scope:
        open_ended = self._end == self._dual.horizon and step + BLOCK < self._end
        return Scope(step, step + BLOCK if open_ended else self._end, self._style.temperature, open_ended)

    def _price(self, nodes: list[Node], step: int) -> Program[list[Node]]:
        scope = self._scope(step)
        constraints = self._dual.limits.priced(scope.first, scope.end)
        if not all(node.model and node.model.fits(constraints, scope.temperature) for node in nodes):
            yield from self._dual.evaluate(nodes, scope)
        return (yield from self._rank(nodes, scope))

    def _rank(self, nodes: list[Node], scope: Scope) -> Program[list[Node]]:
        patience = 0 if self._dual.rounds.hurried else self._style.patience
        yield from self._dual.settle(nodes, scope, T.tol_dive, patience, self._cutoff)
        return sorted((node for node in nodes if node.bound > self._cutoff), key=lambda node: -node.estimate)

    def _extend(self, beam: list[Node], step: int) -> Program[list[Node]]:
        """The nodes that fix one more step, best first."""
        dual, cautions = self._dual, list(CAUTIONS)
        while beam and cautions:
            children = yield from self._offspring(beam, step, cautions[0])
            if not children:
                cautions.pop(0)
                continue
            scope = self._scope(step + 1)
            yield from dual.evaluate(children, scope, range(step, step + 1))
            sound = [child for child in children if dual.limits.hold(step, child.flows)]
            if children[0] in sound:
                return (yield from self._rank(sound, scope))
            if not dual.limits.watch(step, children[0].flows):
                cautions.pop(0)
            beam = yield from self._price(beam, step)
        return []

    def _offspring(self, beam: list[Node], step: int, caution: int) -> Program[list[Node]]:
        dual, count = self._dual, self._style.width * self._style.fan
        asks = tuple(self._ask(trial, node, step, caution) for trial, node in enumerate(beam))
        watched = dual.limits.watched[step]
        limit = dual.limits.limit[step, watched]
        low, high, tolerance = np.full(len(limit), -np.inf), limit.copy(), self._style.resolution // 2
        low[0], high[0] = limit[0] - tolerance, limit[0] + tolerance
        goals = [Goal(low, high, np.append(0.0, node.prices[step, watched][1:]), count) for node in beam]
        tables = yield from dual.rounds.tabulate(
            replace(dual.order_for(beam, self._scope(step)), asks=asks), goals
        )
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
            for _, trial, row, credit in sorted(rows.values())[:count]
        ]

    def _ask(self, trial: int, node: Node, step: int, caution: int) -> Ask:
        assert node.model
        model, style = node.model, self._style
        part = slice(0, int(self._dual.limits.watched[step].sum()))
        prices, room = model.prices[part], model.room[part]
        # Room on a line costs its price, so at this temperature a schedule leaves about this much.
        natural = style.temperature / np.maximum(prices, style.temperature / style.resolution)
        aim = np.maximum(
            np.where(prices > 0, np.minimum(room, T.cap * natural), room), caution * T.aim * natural
        )
        spread = np.maximum(aim / 2, T.smin * style.resolution)
        widths = np.maximum(T.cell * style.resolution, aim / 2)
        aim[0], spread[0], widths[0] = 0.0, T.floor * style.resolution, max(style.resolution // 2, 1)
        return Ask(
            trial=trial,
            step=step,
            keep=style.keep * min(caution, 4),
            variants=style.variants,
            grain=style.grain,
            firmness=float(caution**2),
            guide=np.vstack([widths, room - aim, model.covariance(part) + np.diag(spread**2)]),
        )
