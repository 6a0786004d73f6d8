"""One pass over one lattice: the first schedule, then better ones and a lower bound."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

from deeds.agents.backends.responses.layout import BLOCK
from deeds.agents.priced.root.anneal import seek_proof
from deeds.agents.priced.root.branching import Frontier
from deeds.agents.priced.root.dive import Dive
from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.root.one_step import MOST_LINES, best_row
from deeds.agents.priced.root.rounds import FREE
from deeds.agents.priced.root.style import Style
from deeds.agents.program import Program

Move: TypeAlias = Program[None]

NOISE = 1e-10
"""Gains that differ by less than this share count as equal."""
PAYS = {"branching": 0.05, "windows": 0.01, "schedule": 0.01}
"""The share of the gap that a move must close to count as a success."""


class Improver:
    def __init__(self, dual: Dual, root: Node, temperature: float, resolution: int) -> None:
        self._dual, self._root = dual, root
        self._style = Style(temperature, resolution)
        self.frontier = Frontier(dual, root, temperature)
        self.best: Node | None = None
        self.furthest = 0
        """The most steps that any attempt from the first one has fixed."""

    @property
    def _cutoff(self) -> float:
        if not self.best:
            return -math.inf
        return self.best.bound + NOISE * (abs(self.best.bound) + abs(self.best.cost) + 1)

    @property
    def bound(self) -> float:
        return max(self.frontier.bound, self.best.bound if self.best else -math.inf)

    @property
    def _gap(self) -> float:
        return self.bound - self.best.bound if self.best else math.inf

    def opening(self) -> Move:
        yield from self._dive([self._root], replace(self._style, retreats=2))
        if not self.best:
            yield from seek_proof(self._dual, self._root, self._style.resolution)
            self.frontier.prune(self._cutoff)
        if self._dual.horizon > 1:
            return
        for with_lines in (False, True):
            if self.frontier.nodes and (
                not with_lines or 0 < self._dual.limits.watched[0, 1:].sum() <= MOST_LINES
            ):
                resolution = self._style.resolution
                self._offer(
                    (yield from best_row(self._dual, self._root, self._cutoff, resolution, with_lines))
                )

    def moves(self) -> Iterator[tuple[str, Move]]:
        """Named moves without end. Next is the kind that has spent least; work that paid counts little."""
        kinds = {"branching": self._branchings(), "windows": self._windows(), "schedule": self._dives()}
        wasted = dict.fromkeys(kinds, 0.0)
        while True:
            # Windows need a schedule to free steps of, and one that balances exactly.
            windows = self.best and self._style.resolution == 1 and self._dual.horizon > 1
            kind = min((kind for kind in kinds if windows or kind != "windows"), key=wasted.__getitem__)
            gap, work = self._gap, self._dual.rounds.work
            yield kind, next(kinds[kind])
            paid = self._gap < gap * (1 - PAYS[kind])
            spent = self._dual.rounds.work - work
            # Branching counts double: a better schedule is worth more than a better bound.
            wasted[kind] += spent * (0.1 if paid else 1) * (2 if kind == "branching" else 1)

    def _branchings(self) -> Iterator[Move]:
        return (self._branch(min(2 + turn // 4, 16)) for turn in itertools.count())

    def _dives(self) -> Iterator[Move]:
        """By turns: a narrow, cold beam from the best branches, and a wide, warm one from the root."""
        for turn in itertools.count():
            retreats = 0 if self.best else 4 + turn
            narrow = replace(self._style, width=min(2 + turn, 32), variants=4, retreats=retreats)
            yield self._dive(self.frontier.nodes[: narrow.width], replace(narrow, grain=(0.4, 0.0)[turn % 2]))
            yield self._dive([self._root], replace(self._wide(8 << min(turn, 4), turn), retreats=retreats))

    def _wide(self, width: int, turn: int) -> Style:
        warm = (20, 40, 10)[turn % 3] * self._style.temperature
        grain = (0.6, 0.3, 0.0)[turn % 3]
        return replace(
            self._style,
            temperature=warm,
            width=width,
            fan=1,
            patience=1,
            keep=400,
            variants=16,
            grain=grain,
        )

    def _windows(self) -> Iterator[Move]:
        """Sweeps of overlapping windows: by turns short ones in fine detail, and long ones across valleys."""
        horizon = self._dual.horizon
        for turn in itertools.count():
            level = turn // 2
            if turn % 2:
                size, style = 7 + 2 * level, self._wide(6 << min(level, 3), level)
            else:
                size = 4 + level
                style = replace(self._style, width=min(3 * (1 + level), 32), variants=8, patience=2)
            size = min(size, BLOCK, horizon - 1)
            stride = max(size - 1 - size // 5, 1)
            for first in [*range(0, horizon - size, stride), horizon - size]:
                yield self._window(first, first + size, style)

    def _window(self, first: int, end: int, style: Style) -> Move:
        assert self.best
        node = self._root.child(self._dual.rounds.splice(self.best.plan, FREE, first, end))
        self._offer((yield from Dive(self._dual, style, first, end, self._cutoff).run([node])))

    def _dive(self, starts: list[Node], style: Style) -> Move:
        copies = [replace(node, prices=node.prices.copy()) for node in starts]
        dive = Dive(self._dual, style, 0, self._dual.horizon, self._cutoff)
        self._offer((yield from dive.run(copies)))
        self.furthest = max(self.furthest, dive.furthest)

    def _branch(self, count: int) -> Move:
        for node in (yield from self.frontier.split(count, self._cutoff)):
            yield from self._dive([node], self._style)
            self.frontier.close(node)

    def _offer(self, found: Node | None) -> None:
        if found and found.bound > self._cutoff:
            self.best = found
        self.frontier.prune(self._cutoff)
