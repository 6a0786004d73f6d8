"""The two forms in which a subtree's figures go up the tree: summed over its ports, or port by port.

Sums hide the single bus, but the Schur complement Σ A·R·Aᵀ has an entry for each pair of rows. Here A holds
a port's coefficients in the rows, and R is its response. Port by port, only the root needs A.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from deeds.agents.backends.responses.layout import triangle
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats


class Sharing(Protocol):
    """Ports are the bus's own. What goes up has a first axis, along which `together` joins."""

    def part(self, prices: Floats, ports: slice) -> Floats:
        """What a child gets of the prices that came down."""

    def prices(self, prices: Floats, port: int) -> Floats:
        """[step]: what an injection at the port earns."""

    def flows(self, port: int, injection: Floats) -> Floats: ...

    def rows(self, port: int, injection: Floats) -> Floats: ...

    def response(self, port: int, response: Floats, /) -> Floats:
        """Of a [step] response, or of the upper triangle of a [step, step] one."""

    def together(self, parts: list[Floats]) -> Floats: ...


class ByPort:
    def part(self, prices: Floats, ports: slice) -> Floats:
        return prices[ports]

    def prices(self, prices: Floats, port: int) -> Floats:
        return prices[port]  # type: ignore[no-any-return]

    def flows(self, port: int, injection: Floats) -> Floats:
        return injection[None]

    rows = response = flows

    def together(self, parts: list[Floats]) -> Floats:
        return np.concatenate(parts) if len(parts) > 1 else parts[0]


BY_PORT = ByPort()


@dataclass(frozen=True, eq=False)
class Summed:
    horizon: int
    ptdf: Floats
    """[own port, monitored flow]"""
    steps: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """[row], rising."""
    coefficients: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """[own port, row]"""

    def part(self, prices: Floats, ports: slice) -> Floats:
        return prices

    def prices(self, prices: Floats, port: int) -> Floats:
        return np.asarray(-np.bincount(self.steps, self.coefficients[port] * prices[0], self.horizon))

    def flows(self, port: int, injection: Floats) -> Floats:
        return np.asarray(self.ptdf[port, :, None] * injection)

    def rows(self, port: int, injection: Floats) -> Floats:
        return np.asarray(self.coefficients[port] * injection[self.steps])[None]

    def response(self, port: int, response: Floats) -> Floats:
        coefficients, steps = self.coefficients[port], self.steps
        if len(response) == self.horizon:
            first, second = pairs_within(steps)
            between = response[steps[first]]
        else:
            first, second = triangle(len(steps))
            between = response[triangle_offsets(steps, self.horizon)[first] + steps[second]]
        return np.asarray(coefficients[first] * between * coefficients[second])[None]

    def together(self, parts: list[Floats]) -> Floats:
        return sum(parts[1:], parts[0])


def triangle_offsets(steps: Ints, horizon: int) -> Ints:
    """Added to a step that is no earlier, each gives that pair's place in an upper triangle."""
    return steps * (2 * horizon - 1 - steps) // 2


def pairs_within(steps: Ints) -> tuple[Ints, Ints]:
    """The upper triangle of each step's rows."""
    partners = steps.searchsorted(steps, "right") - np.arange(len(steps))
    first = np.repeat(np.arange(len(steps)), partners)
    return first, first + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
