"""Phase 1: the pseudo-tree, by distributed depth-first search with one token."""

from dataclasses import dataclass

import numpy as np

from deeds.agents.election import elect
from deeds.agents.program import Program, Send, receive, receive_from_any
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tree import Token

_EMPTY = Token(count=0, blocks=np.empty(0, np.int64), bits=b"")


@dataclass(frozen=True)
class Place:
    """Where a bus stands in the pseudo-tree."""

    parent: int | None
    children: tuple[int, ...]
    size: int
    """The buses in its subtree, itself included."""


def build_tree(bus: int, neighbours: tuple[int, ...]) -> Program[Place]:
    is_root, degrees = yield from elect(bus, neighbours)
    parent, token = None, _EMPTY
    if not is_root:
        parent, token = yield from receive_from_any(Token)
    before, children = token.count, []
    token = _with(token, bus) if is_root or len(neighbours) > 1 else _EMPTY
    # Hubs first: a visited hub cuts the rest into small parts, which keeps the tree shallow.
    for neighbour, degree in degrees.items():
        if neighbour != parent and degree == 1:  # It can be reached from nowhere else, and goes nowhere.
            children.append(neighbour)
            yield Send(neighbour, _EMPTY)
            yield from receive(neighbour, Token)
            token = Token(count=token.count + 1, blocks=token.blocks, bits=token.bits)
        elif neighbour != parent and not _holds(token, neighbour):
            children.append(neighbour)
            yield Send(neighbour, token)
            token = yield from receive(neighbour, Token)
    if parent is not None:
        yield Send(parent, token)
    return Place(parent, tuple(children), max(token.count - before, 1))


def _find(token: Token, bus: int) -> tuple[int, bool]:
    """Where the bus's block belongs, and whether it is there."""
    if len(token.bits) != 32 * len(token.blocks):
        raise ProtocolError("the DFS token's bits do not match its blocks")
    index = int(token.blocks.searchsorted(bus >> 8))
    return index, index < len(token.blocks) and token.blocks.item(index) == bus >> 8


def _holds(token: Token, bus: int) -> bool:
    index, has_block = _find(token, bus)
    return has_block and bool(token.bits[32 * index + (bus & 255) // 8] >> bus % 8 & 1)


def _with(token: Token, bus: int) -> Token:
    (index, has_block), blocks, bits = _find(token, bus), token.blocks, bytearray(token.bits)
    if not has_block:
        blocks = np.insert(blocks, index, bus >> 8)
        bits[32 * index : 32 * index] = bytes(32)
    bits[32 * index + (bus & 255) // 8] |= 1 << bus % 8
    return Token(count=token.count + 1, blocks=blocks, bits=bytes(bits))
