"""Phase 1: the pseudo-tree, by distributed depth-first search with one token."""

from dataclasses import dataclass

from deeds.agents.election import elect
from deeds.agents.program import Program, Send, receive, receive_from_any
from deeds.protocol.messages.tree import Token


@dataclass(frozen=True)
class Place:
    """Where a bus stands in the pseudo-tree."""

    parent: int | None
    children: tuple[int, ...]
    size: int
    """The buses in its subtree, itself included."""


def build_tree(bus: int, neighbours: tuple[int, ...]) -> Program[Place]:
    is_root, ranked = yield from elect(bus, neighbours)
    parent, visited = None, tuple[int, ...]()
    if not is_root:
        parent, token = yield from receive_from_any(Token)
        visited = token.visited
    before = len(visited)
    visited = (*visited, bus)
    children = []
    # Hubs first: a visited hub cuts the rest into small parts, which keeps the tree shallow.
    for neighbour in ranked:
        if neighbour not in visited:
            children.append(neighbour)
            yield Send(neighbour, Token(visited=visited))
            visited = (yield from receive(neighbour, Token)).visited
    if parent is not None:
        yield Send(parent, Token(visited=visited))
    return Place(parent, tuple(children), len(visited) - before)
