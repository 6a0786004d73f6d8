"""One bus's tables for one window: phases 2 to 4 without their messages.

A table is kept as two parts whose join it is. Generators that a ramp ties across the window share the
joint part, with an axis per step. All other units separate by step and cost one short vector a step.
Only the root ever joins the two parts.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deeds.agents.backends.dense.table import Box, Key, Table
from deeds.agents.context import Context
from deeds.agents.memory import require_memory
from deeds.agents.relaxed.chain import Balance, Chain, Dither
from deeds.agents.relaxed.span import Span
from deeds.cases.errors import InputError
from deeds.cases.model.grid import Ints
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tables import Block, Iteration, KeyChoice, KeyTable, Reach

JOINT, STEPWISE = 0, 1
MOST_AXES = 32
WORKING_COPIES = 3
"""Of the largest table: the message and its parts, or the sums of a split, or the kernel's copy."""
ROW_PADDING = 80
"""The cells that the kernel's copy adds to each run along the last axis."""


class Window:
    def __init__(self, context: Context, spans: list[Span], children: list[Reach], order: Iteration) -> None:
        """Lays out every table, and refuses if they would pass the memory budget."""
        self._context, self._spans = context, spans
        self._axes = range(len(order.rise))
        self._balance = balance = Balance(tuple(order.rise.tolist()), tuple(order.fall.tolist()))
        self._own = [[i for i, span in enumerate(spans) if span.joint == joint] for joint in (True, False)]
        self._below = [[i for i, child in enumerate(children) if child.units[part]] for part in (0, 1)]
        self._children = len(children)
        joint, stepwise = (
            [spans[i].box for i in self._own[part]] + [_box(children[i], part) for i in self._below[part]]
            for part in (JOINT, STEPWISE)
        )
        root = context.place.parent is None
        self._steps = [
            Chain([box.at(axis) for box in stepwise], balance.at(axis), closing=root and not joint)
            for axis in self._axes
        ]
        self._merging = root and bool(joint) and bool(stepwise)
        if self._merging:
            total = sum(stepwise[1:], stepwise[0])
            joint += [self._along(total.at(axis), axis) for axis in self._axes]
        self._joint = Chain(joint, balance, closing=root)
        self._require_memory()

    def join(self, order: Iteration, children: Sequence[KeyTable]) -> KeyTable:
        """This subtree's table; at the root, an empty one."""
        backend = self._context.backend
        slopes = (self._context.view.ptdf[order.lines, None] * order.slopes).sum(axis=0)
        joint: list[Table] = []
        stepwise: list[list[Table]] = [[] for _ in self._axes]
        for span in self._spans:
            box = self._balance.prune(span.box)
            gains = span.gains(box, slopes, order)
            if span.joint:
                joint.append(backend.fill_table(box, gains, span.unit.ramp_up, span.unit.ramp_down))
            else:
                for axis in self._axes:
                    stepwise[axis].append(Table(box.at(axis), gains[axis]))
        for i in self._below[JOINT]:
            joint.append(_table(children[i].joint, self._joint.parts[len(joint)]))
        for i in self._below[STEPWISE]:
            blocks = dict(enumerate(children[i].stepwise))
            for axis, tables in enumerate(stepwise):
                tables.append(_table(blocks.get(axis), self._steps[axis].parts[len(tables)]))
        joined = [chain.join(backend, tables) for chain, tables in zip(self._steps, stepwise, strict=True)]
        vectors = [vector for vector in joined if vector]
        if self._merging:
            for axis, vector in enumerate(vectors):
                box = self._along(vector.box, axis)
                joint.append(Table(box, vector.values.reshape(box.shape)))
        table = self._joint.join(backend, joint)
        return KeyTable(
            round=order.round, joint=_block(table) if table else None, stepwise=tuple(map(_block, vectors))
        )

    def split(self, choice: KeyChoice) -> tuple[Ints, list[KeyChoice]] | None:
        """This bus's [candidate, unit, step] levels and its children's keys; None if out of reach."""
        count, steps = choice.joint.shape
        levels = np.zeros((count, len(self._spans), steps), np.int64)
        below = np.zeros((self._children, 2, count, steps), np.int64)
        for candidate in range(count):
            if (parts := self._keys(choice, candidate)) is None:
                return None
            for part, keys in enumerate(map(iter, parts)):
                for i in self._own[part]:
                    levels[candidate, i] = next(keys)
                for i in self._below[part]:
                    below[i, part, candidate] = next(keys)
        for chain in (self._joint, *self._steps):
            chain.release()
        return levels, [replace(choice, joint=joint, stepwise=stepwise) for joint, stepwise in below]

    def _keys(self, choice: KeyChoice, candidate: int) -> tuple[list[Key], list[Key]] | None:
        """One candidate's key in each joint table, and in each stepwise one."""
        tolerance = float(choice.tolerance[candidate])
        dither = Dither(tolerance, self._context.view.bus, choice.round, candidate) if tolerance else None
        if (joint := self._joint.split(tuple(choice.joint[candidate].tolist()), dither)) is None:
            return None
        totals = map(sum, joint[-len(self._axes) :]) if self._merging else choice.stepwise[candidate].tolist()
        steps = [chain.split((total,), dither) for chain, total in zip(self._steps, totals, strict=True)]
        if None in steps:
            return None
        return joint, [sum(keys, ()) for keys in zip(*filter(None, steps), strict=True)]

    def _along(self, box: Box, axis: int) -> Box:
        before, after = (0,) * axis, (0,) * (len(self._axes) - axis - 1)
        return Box(before + box.low + after, before + box.high + after)

    def _require_memory(self) -> None:
        boxes = [box for chain in (self._joint, *self._steps) for box in chain.boxes]
        largest = max((box.size for box in boxes), default=0)
        padding = ROW_PADDING * max((math.prod(box.shape[:-1]) for box in boxes), default=0)
        cells = sum(box.size for box in boxes) + WORKING_COPIES * largest + padding
        remedy = "a smaller --window, " * (len(self._axes) > 1) + "a larger --step or --algorithm p-deeds"
        require_memory(self._context, largest, 8 * cells, remedy)
        if self._joint.parts and len(self._axes) > MOST_AXES:
            raise InputError(f"--window can be at most {MOST_AXES} where ramps tie the steps together")


def reach_of(spans: list[Span], children: list[Reach], steps: int, sweep: int) -> Reach:
    ends, units = np.zeros((2, 2, steps), np.int64), np.zeros(2, np.int64)
    for span in spans:
        part = JOINT if span.joint else STEPWISE
        ends[:, part] += span.box.low, span.box.high
        units[part] += 1
    for child in children:
        ends += child.low, child.high
        units += child.units
    return Reach(round=sweep, low=ends[0], high=ends[1], units=units)


def _box(reach: Reach, part: int) -> Box:
    return Box(tuple(reach.low[part].tolist()), tuple(reach.high[part].tolist()))


def _block(table: Table) -> Block:
    return Block(low=table.box.low, shape=table.box.shape, welfare=table.values.ravel())


def _table(block: Block | None, box: Box) -> Table:
    if block is None or (block.low, block.shape, len(block.welfare)) != (box.low, box.shape, box.size):
        raise ProtocolError("a child's table does not cover the keys that it announced")
    return Table(box, block.welfare.reshape(box.shape))
