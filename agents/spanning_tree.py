"""The breadth-first tree along which sums go. Any spanning tree would do, and a shallow one is quickest."""

from collections import defaultdict

import numpy as np

from deeds.agents.context import Context
from deeds.agents.program import Program, Send, receive_from_any
from deeds.agents.pseudotree import Place
from deeds.agents.sweeps import send_down
from deeds.cases.model.problem import Line, Link, Problem
from deeds.protocol.messages.tree import Subtree


def join_tree(context: Context) -> Program[tuple[Place, list[int]]]:
    """The root draws it from the public network. Returns the bus's place, and its subtree in pre-order.

    A root whose bundle has no network keeps everyone on the pseudo-tree, and the list is then empty.
    """
    view, parent = context.view, None
    if context.place.parent is not None:
        parent, subtree = yield from receive_from_any(Subtree)
    elif view.network:
        subtree = _breadth_first(view.network, view.bus)
    else:
        subtree = Subtree(buses=np.empty(0, np.int64), sizes=np.empty(0, np.int64))
    if not len(subtree.buses):
        yield from send_down(context, subtree)
        return context.place, []
    children, first = [], 1
    while first < len(subtree.buses):
        part = slice(first, first := first + max(subtree.sizes.item(first), 1))
        children.append(subtree.buses.item(part.start))
        yield Send(children[-1], Subtree(buses=subtree.buses[part], sizes=subtree.sizes[part]))
    return Place(parent, tuple(children), len(subtree.buses)), subtree.buses.tolist()


def _breadth_first(network: Problem, root: int) -> Subtree:
    # networkx would take longer to import than a small run takes to solve.
    neighbours = defaultdict(set)
    branches: list[Line | Link] = [*network.lines, *network.links]
    for branch in branches:
        neighbours[branch.from_bus].add(branch.to_bus)
        neighbours[branch.to_bus].add(branch.from_bus)
    children: dict[int, list[int]] = {root: []}
    for bus in (queue := [root]):
        children[bus] = sorted(other for other in neighbours[bus] if other not in children)
        children |= {child: [] for child in children[bus]}
        queue += children[bus]
    sizes: dict[int, int] = {}
    for bus in reversed(queue):
        sizes[bus] = 1 + sum(sizes[child] for child in children[bus])
    order, stack = [], [root]
    while stack:
        order.append(bus := stack.pop())
        stack += reversed(children[bus])
    return Subtree(buses=np.array(order), sizes=np.array([sizes[bus] for bus in order]))
