"""One pass over one lattice: the first schedule, then better ones and a lower bound, while that pays."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from deeds.agents.priced.root.branching import Frontier
from deeds.agents.priced.root.dive import Dive, Style
from deeds.agents.priced.root.dual import Dual
from deeds.agents.priced.root.node import Node
from deeds.agents.priced.root.one_step import best_row
from deeds.agents.priced.root.rounds import FREE
from deeds.agents.priced.root.tuning import T
from deeds.agents.program import Program

NOISE = 1e-10
"""Gains that differ by less than this share count as equal."""


class Improver:
    def __init__(self, dual: Dual, root: Node, temperature: float, resolution: int) -> None:
        self._dual, self._root = dual, root
        self._style = Style(temperature, width=1, keep=T.keep, resolution=resolution, retreats=2)
        self.frontier = Frontier(dual, root, temperature)
        self.best: Node | None = None

    @property
    def cutoff(self) -> float:
        return (
            self.best.bound + NOISE * (abs(self.best.bound) + abs(self.best.cost) + 1)
            if self.best
            else -math.inf
        )

    @property
    def bound(self) -> float:
        return max(self.frontier.bound, self.best.bound if self.best else -math.inf)

    def moves(self, whole_grid: bool) -> Iterator[tuple[str, Program[None]]]:
        """Named pieces of work, without end. The caller runs each, and decides when to stop."""
        yield "schedule", self._dive([self._root], self._style)
        if self._dual.horizon == 1 and whole_grid:
            yield "proof", self._enumerate(with_lines=False)
            yield "proof", self._enumerate(with_lines=True)
        for turn in itertools.count():
            for move in T.moves:
                if move == "b":
                    yield "branching", self._branch(T.batch * (1 + turn // 2))
                if move == "p":
                    yield "plunge", self._plunge()
                if move == "d":
                    style = replace(
                        self._style,
                        width=T.w1 + turn,
                        variants=T.v1,
                        grain=0.0 if turn % 2 else 0.4,
                        retreats=0 if self.best else 4 + turn,
                    )
                    yield "schedule", self._dive(self.frontier.nodes[: style.width], style)
                if move == "w":
                    yield "beam", self._dive([self._root], self._wide(turn))
                if move == "l" and self.best and self._style.resolution == 1:
                    size = T.win + turn % 2
                    for first in range(0, self._dual.horizon - 1, size - 1):
                        yield "window", self._window(first, min(first + size, self._dual.horizon))

    def _wide(self, turn: int) -> Style:
        width = min(T.w2 * 2**turn, 256)
        hot = self._style.temperature * T.hot2
        return replace(
            self._style,
            temperature=hot,
            width=width,
            keep=400,
            variants=16,
            grain=(0.6, 0.3)[turn % 2],
            patience=T.pat2,
            fan=1,
        )

    def _plunge(self) -> Program[None]:
        nodes = self.frontier.nodes[:1]
        for _ in range(T.depth):
            children, _ = yield from self.frontier.split(nodes, self.cutoff)
            if not children:
                break
            nodes = [max(children, key=lambda n: n.estimate)]
        yield from self._dive(nodes, replace(self._style, retreats=0))

    def _window(self, first: int, end: int) -> Program[None]:
        assert self.best
        node = self._root.child(self._dual.rounds.splice(self.best.plan, FREE, first, end))
        style = replace(self._style, width=T.w3, variants=T.v3, grain=0.0, retreats=0, patience=2)
        self._offer((yield from Dive(self._dual, style, first, end, self.cutoff).run([node])))

    def _dive(self, starts: list[Node], style: Style) -> Program[None]:
        copies = [replace(node, prices=node.prices.copy()) for node in starts]
        self._offer((yield from Dive(self._dual, style, 0, self._dual.horizon, self.cutoff).run(copies)))

    def _branch(self, count: int) -> Program[None]:
        _, decided = yield from self.frontier.split(self.frontier.nodes[:count], self.cutoff)
        for node in decided:
            yield from self._dive([node], self._style)
            self.frontier.nodes = [other for other in self.frontier.nodes if other is not node]

    def _enumerate(self, with_lines: bool) -> Program[None]:
        self._offer((yield from best_row(self._dual, self._root, self.cutoff, with_lines)))

    def _offer(self, found: Node | None) -> None:
        if found and found.bound > self.cutoff:
            self.best = found
        self.frontier.prune(self.cutoff)
