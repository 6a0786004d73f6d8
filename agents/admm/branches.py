"""A bus's ends of its lines and links: the values on which neighbours must agree, and their two updates.

A value is a row, with a column for each step. A branch has a row for its flow, in its own direction. A line
on a loop has another for the angle at its middle, divided by the typical reactance so that it is in MW too.
"""

import math
from typing import NamedTuple

import numpy as np

from deeds import Line, Link
from deeds.agents.admm.parameters import PARAMETERS
from deeds.agents.admm.scales import Scales
from deeds.algorithm import Bus, Floats

_STIFFEST = 1e3
"""A reactance further than this factor from the typical one gets the same penalties."""


class _Row(NamedTuple):
    weight: float
    """Its share of the penalty."""
    outflow: float = 0.0
    """MW that leave the bus for each MW of a flow."""
    lower: Floats | float = -math.inf
    upper: Floats | float = math.inf
    overload_price: float = math.inf
    cost: Floats | float = 0.0
    drop: float = 0.0
    """Of an angle: it is the bus's, less `drop` times the flow in the row above, less `shift`."""
    shift: float = 0.0


class Branches:
    def __init__(self, bus: Bus, scales: Scales) -> None:
        own = bus.own
        rows: list[_Row] = []
        self.rows_of: dict[int, slice] = {}
        """By neighbour. Both ends put the rows in the same order."""
        self.row_of_link: dict[Link, int] = {}
        """Of the links that this bus sends on."""
        owned = {link.id: link for link in own.links}
        for neighbour in bus.neighbours:
            first = len(rows)
            for line in bus.lines:
                if neighbour in (line.from_bus, line.to_bus):
                    rows += _line_rows(bus, line, scales)
            for link in bus.links:
                if link.from_bus == neighbour:
                    rows.append(_link_row(link, link.loss_factor - 1))
                elif link.to_bus == neighbour:
                    self.row_of_link[owned[link.id]] = len(rows)
                    rows.append(_link_row(owned[link.id], 1.0))
            self.rows_of[neighbour] = slice(first, len(rows))
        if not any(row.outflow for row in rows):
            rows.append(_Row(1.0, 1.0, 0.0, 0.0))  # It balances through a line that can carry nothing.
        columns = [
            np.array([np.broadcast_to(v, own.horizon) for v in each]) for each in zip(*rows, strict=True)
        ]
        weights, outflow, self._lower, self._upper, prices, self._cost, drops, self._shift = columns
        self.weights, self.outflow = weights[:, :1], outflow[:, 0]
        self.fixed_loss = sum(link.loss_fixed for link in bus.links if link.to_bus == bus.number)
        self._overload_price, self._is_soft = prices, np.isfinite(prices)
        self._has_soft_limits = bool(self._is_soft.any())
        self._is_angle = drops[:, 0] != 0
        self._angles = np.flatnonzero(self._is_angle)
        self._drops = drops[self._angles, :1]
        self._factor()

    def _factor(self) -> None:
        """The rows are `basis` @ (the flows, the bus's angle) − shift, so their update is linear."""
        flows, angles = ~self._is_angle, self._angles
        basis = np.eye(len(self.outflow))
        basis[angles, angles - 1] = -self._drops[:, 0]
        basis = np.column_stack([basis[:, flows], *([self._is_angle] * bool(len(angles)))])
        response = basis @ np.linalg.solve(basis.T @ (self.weights * basis), basis.T)
        self._projection, self._response = response * self.weights.T, response @ self.outflow

    def set_penalty(self, penalty: float) -> float:
        """Returns the MW by which the bus's outflow falls for each unit of its price."""
        self._offset = self._projection @ (self._shift - self._cost / (penalty * self.weights)) - self._shift
        self._per_price = self._response[:, None] / penalty
        self._most_pull = self._overload_price / (2 * penalty * self.weights)
        return float(self.outflow @ self._response) / penalty

    def nearest(self, targets: Floats) -> Floats:
        """The rows nearest the targets that obey Ohm's law at this bus, if power here were free."""
        return np.asarray(self._projection @ targets + self._offset)

    def at_price(self, nearest: Floats, price: Floats) -> Floats:
        return np.asarray(nearest - self._per_price * price)

    def agreed(self, mean: Floats) -> Floats:
        """From the mean of both ends' proposals. The other end computes the same."""
        within = np.minimum(np.maximum(mean, self._lower), self._upper)
        if not self._has_soft_limits:
            return np.asarray(within)
        excess = mean - within
        return np.asarray(within + np.sign(excess) * np.maximum(np.abs(excess) - self._most_pull, 0))

    def violation(self, own: Floats, agreed: Floats, injection: Floats) -> Floats:
        """By step. Summed over the buses, it bounds the imbalance and the error of each agreed flow.

        The true flows differ from the agreed ones by the PTDFs of each bus's mismatch, and by the loop flow
        from each line's mismatch of angles. Neither is larger than its cause.
        """
        error = own - agreed
        angles = (error[self._angles] + self._drops * error[self._angles - 1]) / (2 * self._drops)
        return np.asarray(np.abs(injection - self.outflow @ agreed) + np.abs(angles).sum(axis=0))

    def link_cost(self, agreed: Floats) -> Floats:
        """[..., step], from [..., row, step]."""
        return np.asarray((self._cost * agreed).sum(axis=-2))

    def overload_cost(self, agreed: Floats) -> Floats:
        """This end's half."""
        excess = np.maximum(np.maximum(agreed - self._upper, self._lower - agreed), 0)
        return np.asarray((excess * np.where(self._is_soft, self._overload_price / 2, 0)).sum(axis=-2))


def _line_rows(bus: Bus, line: Line, scales: Scales) -> list[_Row]:
    """A line of low reactance carries much flow at a small angle, so it weighs flows less and angles more."""
    side = 1.0 if line.from_bus == bus.number else -1.0
    reactance = line.reactance / bus.own.base_mva / scales.reactance
    weight = math.sqrt(min(max(abs(reactance), 1 / _STIFFEST), _STIFFEST))
    flow = _Row(weight, side, line.lower, line.upper, bus.own.overload_price or math.inf)
    if line.id in scales.bridges:
        return [flow]
    shift = math.radians(line.shift_degrees) / scales.reactance
    return [flow, _Row(PARAMETERS.angle_penalty / weight, drop=side * reactance / 2, shift=side * shift / 2)]


def _link_row(link: Link, outflow: float) -> _Row:
    return _Row(1.0, outflow, np.array(link.p_min), np.array(link.p_max), cost=np.array(link.linear))
