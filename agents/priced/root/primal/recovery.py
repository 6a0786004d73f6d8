"""The best schedule on one lattice, and the moves that find it and improve it."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from deeds.agents.priced.parameters import Parameters, nth
from deeds.agents.priced.root.dual.continuation import seek_proof, sharpen
from deeds.agents.priced.root.dual.function import Dual
from deeds.agents.priced.root.node import Node, Scope
from deeds.agents.priced.root.primal.dive import Dive
from deeds.agents.priced.root.primal.one_step import best_row
from deeds.agents.priced.root.primal.requests import DiveOptions
from deeds.agents.program import Program

Move: TypeAlias = Program[None]


class Recovery:
    def __init__(self, dual: Dual, root: Node, scope: Scope, stride: int) -> None:
        """`scope` is the whole horizon, or one period."""
        self._dual, self._root, self.scope = dual, root, scope
        self._options = DiveOptions(scope.smoothing, stride, scope.period)
        self.best: Node | None = None
        self.furthest = 0
        """The most steps that any dive from the first one has fixed."""

    @property
    def welfare(self) -> float:
        return self.best.dual_bound if self.best else -math.inf

    @property
    def cutoff(self) -> float:
        """What a schedule must exceed to count as better."""
        if not self.best:
            return -math.inf
        return self.welfare + Parameters.equal_welfare * (abs(self.welfare) + abs(self.best.cost) + 1)

    def first_schedule(self) -> Move:
        dual, root, scope, stride = self._dual, self._root, self.scope, self._options.stride
        if scope.end - scope.first > Parameters.block_steps:
            # Far ahead the relaxation always mixes trajectories again, so new prices often mislead.
            yield from self.dive([root], replace(self._options, newton_rounds=0))
        if not self.best:
            yield from self.dive([root], replace(self._options, backtracks=Parameters.first_backtracks))
        if not self.best and not scope.period:
            yield from seek_proof(dual, root, stride)
        for with_lines in (False, True) if scope.end - scope.first == 1 else ():
            fits = not with_lines or 0 < dual.coupling.active[scope.first, 1:].sum() <= Parameters.exact_lines
            if fits and root.dual_bound > self.cutoff:
                self.keep((yield from best_row(dual, root, scope, self.cutoff, stride, with_lines)))
        if 0 < root.dual_bound - self.cutoff < scope.smoothing:  # Smoothing alone may explain such a gap.
            yield from sharpen(dual, root, scope)

    def dive(self, starts: list[Node], options: DiveOptions | None = None) -> Move:
        dive = Dive(self._dual, options or self._options, self.scope.first, self.scope.end, self.cutoff)
        self.keep((yield from dive.run([replace(node, prices=node.prices.copy()) for node in starts])))
        self.furthest = max(self.furthest, dive.furthest)

    def beams(self, open_nodes: Callable[[], list[Node]]) -> Iterator[Move]:
        """By turns: a narrow beam from the best open nodes, and a wide, smoother one from the root."""
        for turn in itertools.count():
            backtracks = 0 if self.best else Parameters.later_backtracks + turn
            narrow = replace(
                self._options,
                width=nth(Parameters.narrow_widths, turn),
                variants=Parameters.narrow_variants,
                grain=Parameters.narrow_grains[turn % len(Parameters.narrow_grains)],
                backtracks=backtracks,
            )
            yield self.dive(open_nodes()[: narrow.width], narrow)
            wide = self._wide(Parameters.wide_widths, Parameters.wide_smoothings, turn)
            yield self.dive([self._root], replace(wide, backtracks=backtracks))

    def windows(self) -> Iterator[Move]:
        """Sweeps of overlapping windows: by turns short ones, and long ones with a wide, smoother beam."""
        horizon = self._dual.horizon
        for turn in itertools.count():
            short = replace(
                self._options,
                width=nth(Parameters.short_widths, turn),
                variants=Parameters.window_variants,
                newton_rounds=Parameters.window_rounds,
            )
            long = self._wide(Parameters.long_widths, Parameters.long_smoothings, turn)
            for sizes, options in ((Parameters.short_windows, short), (Parameters.long_windows, long)):
                size = min(nth(sizes, turn), Parameters.block_steps, horizon - 1)
                shift = max(size - 1 - size // Parameters.steps_per_overlap, 1)
                for first in [*range(0, horizon - size, shift), horizon - size]:
                    yield self._window(first, first + size, options)

    def _wide(self, widths: Sequence[int], factors: Sequence[float], turn: int) -> DiveOptions:
        grains = Parameters.wide_grains
        return replace(
            self._options,
            smoothing=factors[turn % len(factors)] * self._options.smoothing,
            width=nth(widths, turn),
            candidates=Parameters.wide_candidates,
            newton_rounds=Parameters.wide_rounds,
            keep=Parameters.wide_rows,
            variants=Parameters.wide_variants,
            grain=grains[turn % len(grains)],
        )

    def _window(self, first: int, end: int, options: DiveOptions) -> Move:
        assert self.best
        node = self._root.child(self._dual.rounds.free(self.best.bounds, first, end))
        self.keep((yield from Dive(self._dual, options, first, end, self.cutoff).run([node])))

    def keep(self, found: Node | None) -> None:
        if found and found.dual_bound > self.cutoff:
            self.best = found
