"""Groups buses into areas, one for each process, from public facts alone.

Sums travel along a spanning tree, so an area is a few whole subtrees of what the areas before it have left.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from deeds.cases.errors import InputError
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Device, Floats, Generator, Load
from deeds.cases.view import AreaView, BusView

# The work of a bus in one round, relative to that of one which only passes sums on.
FIXED_WORK, FLEXIBLE_WORK = 0.2, 4.0
ROOT_SHARE = 0.1
"""The root's own work while the others are busy too, as a share of one area's."""
TOLERANCE = 0.04
"""An area may miss its share of the work by this much, which saves crossing links."""


class _Forest(NamedTuple):
    """In pre-order, the largest tree first. Subtree i is `order[i : ends[i]]`. A root's parent is -1."""

    order: list[int]
    parents: list[int]
    ends: list[int]


def areas(
    views: Mapping[int, BusView], count: int, pinned: Sequence[Collection[int]] = (), *, depth_first: bool
) -> list[AreaView]:
    """`count` areas, or fewer if the buses run out. The last are those of `pinned`, each as it is given."""
    fixed = {bus: number for number, buses in enumerate(pinned) for bus in buses}
    if count < (least := len(pinned) + (len(fixed) < len(views))):
        raise InputError(f"the pinned buses need --processes {least} or more")
    others = min(count - len(pinned), len(views) - len(fixed))
    order, parents, ends = _forest(views, depth_first)
    work = np.array([0.0 if bus in fixed else _work(views[bus]) for bus in order])
    owners = _owners(work, np.array(ends), others)
    owners = [
        others + fixed[bus] if bus in fixed else owner for bus, owner in zip(order, owners, strict=True)
    ]
    gateways: set[int] = set()
    for i, parent in enumerate(parents):
        if parent >= 0 and owners[parent] != owners[i]:
            while parent >= 0 and order[parent] not in gateways:
                gateways.add(order[parent])
                parent = parents[parent]
    members: list[list[int]] = [[] for _ in range(others + len(pinned))]
    for bus, owner in zip(order, owners, strict=True):
        members[owner].append(bus)
    return [AreaView(tuple(map(views.__getitem__, m)), frozenset(gateways.intersection(m))) for m in members]


def _work(view: BusView) -> float:
    return 1 + sum(FIXED_WORK if _is_fixed(device) else FLEXIBLE_WORK for device in view.own.devices)


def _is_fixed(device: Device) -> bool:
    if isinstance(device, Load):
        return device.p_min is None and not device.shiftable
    return isinstance(device, Generator) and device.fixed


def _owners(work: Floats, ends: Ints, count: int) -> list[int]:
    """Each area but the first takes the subtree nearest to what it still lacks, until it has its share.

    The first keeps the rest, and so the largest island's root. Buses without work are left out.
    """
    owners, free = np.zeros(len(work), np.int64), (work > 0).astype(np.int64)
    work[0] += ROOT_SHARE * work.sum() / max(count, 1)

    def by_subtree(values: Floats | Ints) -> Floats:
        sums = np.concatenate([[0], np.cumsum(values * free)])
        return np.asarray(sums[ends] - sums[:-1])

    for area in range(count - 1, 0, -1):
        lack = share = float(work @ free) / (area + 1)
        while lack > TOLERANCE * share:
            # A bus must be left for each area to come.
            allowed = (free == 1) & (by_subtree(free) <= free.sum() - area)
            allowed[0] = False
            loads = by_subtree(work)
            excess = loads - lack
            # Too much cannot be given back, so it counts for more than any lack.
            miss = np.where(excess > TOLERANCE * share, lack + excess, np.abs(excess))
            top = int(np.where(allowed, miss, np.inf).argmin())
            if lack < share and (not allowed[top] or excess[top] >= lack):
                break
            part = slice(top, ends[top])
            owners[part] += area * free[part]
            free[part], lack = 0, lack - loads[top]
    return list(owners.tolist())


def _forest(views: Mapping[int, BusView], depth_first: bool) -> _Forest:
    """The trees that the agents will build. A root has the most neighbours, and then the lowest number."""
    rank = {bus: (-len(view.neighbours), bus) for bus, view in views.items()}
    children: dict[int, list[int]] = {}
    sizes = {}
    for root in sorted(views, key=rank.__getitem__):
        if root in children:
            continue
        before, edges = len(children), [(root, root)]
        taken = 0
        while taken < len(edges):
            parent, bus = edges.pop() if depth_first else edges[(taken := taken + 1) - 1]
            if bus not in children:
                children[bus] = []
                children[parent] += [bus] * (bus != root)
                onward = views[bus].neighbours
                if depth_first:
                    onward = tuple(sorted(onward, key=rank.__getitem__, reverse=True))
                edges += [(bus, other) for other in onward if other not in children]
        sizes[root] = len(children) - before
    forest = _Forest([], [], [])
    stack = [(root, -1) for root in sorted(sizes, key=sizes.__getitem__)]
    while stack:
        bus, parent = stack.pop()
        stack += [(child, len(forest.order)) for child in reversed(children[bus])]
        forest.order.append(bus)
        forest.parents.append(parent)
        forest.ends.append(len(forest.order))
    for i, parent in reversed(list(enumerate(forest.parents))):
        if parent >= 0:
            forest.ends[parent] = max(forest.ends[parent], forest.ends[i])
    return forest
