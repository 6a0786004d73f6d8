"""Sums over an island that every bus gets, bit for bit the same, with no bus in charge."""

from collections.abc import Iterable

import numpy as np

from deeds.algorithm import Bus, Floats, Message, Program, Vector


class Layer(Message):
    """A step of the breadth-first search."""

    is_reached: bool
    is_child: bool
    """Whether the sender was reached through the receiver."""


class Sums(Message):
    sums: Vector | None


def spanning_tree(bus: Bus) -> Program[tuple[int, ...]]:
    """The bus's neighbours in a breadth-first tree, which sums cross far sooner than the depth-first one."""
    is_reached, parent, children, unsettled = bus.parent is None, None, [], bus.neighbours
    while unsettled:
        for neighbour in unsettled:
            yield from bus.send(neighbour, Layer(is_reached=is_reached, is_child=neighbour == parent))
        reached = []
        for neighbour in unsettled:
            layer = yield from bus.receive(neighbour, Layer)
            reached += [neighbour] * layer.is_reached
            children += [neighbour] * layer.is_child
        if is_reached:
            unsettled = tuple(neighbour for neighbour in unsettled if neighbour not in reached)
        elif reached:
            is_reached, parent = True, reached[0]
    return tuple(sorted({*children} if parent is None else {parent, *children}))


class Sum:
    """One sum on its way through the tree, a line a round.

    A bus that has heard from all its neighbours in the tree but one sends its partial sum to that one. The
    partial sums meet at the tree's centre, and the total spreads back. It takes as many rounds as the tree's
    diameter, and each line of the tree carries one vector each way.
    """

    def __init__(self, tree: Iterable[int], own: Floats) -> None:
        self._unheard, self._partial, self._rounds = set(tree), np.append(own, 0.0), 0
        self._total: Floats | None = None
        self._sent_in = -1
        self.sides: dict[int, Floats] = {}
        """By neighbour in the tree: the sum over the buses on one side of the lines to it."""
        self.outgoing: dict[int, Floats] = {}
        """What goes to each neighbour in this round."""
        self._plan()

    @property
    def total(self) -> Floats:
        assert self._total is not None
        return self._total[:-1]

    @property
    def diameter(self) -> int | None:
        """The rounds that the total takes to reach every bus. None until it has reached this one."""
        return None if self._total is None else int(self._total[-1])

    def advance(self, arrived: dict[int, Floats]) -> None:
        """Ends a round."""
        self._rounds, self.outgoing = self._rounds + 1, {}
        if not arrived:
            return
        if self._sent_in < 0:
            for neighbour, partial in arrived.items():
                self._partial = self._partial + partial
                self._unheard.remove(neighbour)
            self.sides |= arrived
            self._plan()
            return
        ((neighbour, total),) = arrived.items()
        if self._sent_in == self._rounds:  # Two partial sums crossed, so the centre is this line.
            total = total + self._partial
            total[-1] = 2 * self._rounds - 1
        self._total = total
        self.outgoing = {other: total for other in self.sides if other != neighbour}

    def _plan(self) -> None:
        if not self._unheard:
            self._total = self._partial
            self._total[-1] = 2 * self._rounds
            self.outgoing = dict.fromkeys(self.sides, self._total)
        elif len(self._unheard) == 1:
            self._sent_in, self.outgoing = self._rounds + 1, dict.fromkeys(self._unheard, self._partial)
            self.sides |= self.outgoing


def add_up(bus: Bus, tree: tuple[int, ...], own: Floats) -> Program[Sum]:
    """A sum that has no iterates to travel with. All buses end in the same round."""
    pending, rounds = Sum(tree, own), 0
    while rounds != pending.diameter:
        for neighbour in tree:
            yield from bus.send(neighbour, Sums(sums=pending.outgoing.get(neighbour)))
        arrived = {}
        for neighbour in tree:
            if (sums := (yield from bus.receive(neighbour, Sums)).sums) is not None:
                arrived[neighbour] = sums
        pending.advance(arrived)
        rounds += 1
    return pending
