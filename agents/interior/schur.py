"""The Schur complement Σ A·R·Aᵀ over ports, where A holds a port's coefficients in the rows, R its response.

A subtree sends the sum or, where that is large and its terms are smaller, the responses themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from deeds.agents.backends.responses.layout import triangle
from deeds.agents.interior.parameters import PARAMETERS
from deeds.cases.model.grid import Ints
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.interior import Linearisation, Responses


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows in play, and a subtree's coefficients in them."""

    horizon: int
    steps: Ints
    flowgates: Ints
    by_flowgate: Floats
    """[free port, flowgate]"""

    def coefficients(self, ports: int | Ints) -> Floats:
        """[row] or [port, row]"""
        return np.asarray(self.by_flowgate[ports].take(self.flowgates, axis=-1))

    @cached_property
    def runs(self) -> list[slice]:
        """By step, its rows."""
        return [slice(*ends) for ends in pairwise(self.steps.searchsorted(np.arange(self.horizon + 1)))]

    @cached_property
    def _partners(self) -> Ints:
        return np.asarray(self.steps.searchsorted(self.steps, "right") - np.arange(len(self.steps)))

    @property
    def pairs_within(self) -> tuple[Ints, Ints]:
        """The upper triangle of each step's rows."""
        first = np.repeat(np.arange(len(self.steps)), self._partners)
        before = np.repeat(np.cumsum(self._partners) - self._partners, self._partners)
        return first, first + np.arange(len(first)) - before

    def sum_size(self, *, tied: bool) -> int:
        return len(self.steps) * (len(self.steps) + 1) // 2 if tied else int(self._partners.sum())


def responses_of(port: int, response: Floats) -> dict[str, Responses]:
    """A port's response, as the field of `Linearisation` that holds it."""
    if response.ndim == 1:
        return {"untied": Responses(ports=np.array([port]), values=response[None])}
    return {"tied": Responses(ports=np.array([port]), values=response[triangle(len(response))][None])}


def stacked(parts: list[tuple[int, Responses | None]]) -> Responses | None:
    """Each part comes with the number of its first port."""
    if not (given := [(first, part) for first, part in parts if part]):
        return None
    return Responses(
        ports=np.concatenate([first + part.ports for first, part in given]),
        values=np.concatenate([part.values for _, part in given]),
    )


def is_worth_summing(layout: Layout, system: Linearisation) -> bool:
    summed = layout.sum_size(tied=bool(system.tied) or system.schur_across is not None)
    parts = (
        system.schur_within,
        system.schur_across,
        *(r and r.values for r in (system.untied, system.tied)),
    )
    apart = sum(part.size for part in parts if isinstance(part, np.ndarray))
    return 8 * summed <= PARAMETERS.summed_bytes or summed <= apart


def summed(layout: Layout, system: Linearisation) -> Linearisation:
    """The same complement as one sum: `schur_across` if any steps are tied, else `schur_within`."""
    within, across = system.schur_within, system.schur_across
    if system.untied:
        part = _project_untied(layout, system.untied)
        within = part if within is None else within + part
    if system.tied:
        part = _project_tied(layout, system.tied)
        across = part if across is None else across + part
    if across is not None and within is not None:
        first, second = layout.pairs_within
        across = across.copy()
        across[first * (2 * len(layout.steps) - first - 1) // 2 + second] += within
        within = None
    return replace(system, schur_within=within, schur_across=across, untied=None, tied=None)


def upper_mask(size: int) -> Ints:
    return np.asarray(np.arange(size)[:, None] <= np.arange(size))


def _project_untied(layout: Layout, responses: Responses) -> Floats:
    coefficients = layout.coefficients(responses.ports)
    weighted = coefficients * responses.values[:, layout.steps]
    if len(coefficients) * layout.sum_size(tied=False) <= 2000 * layout.horizon:  # cheaper than a loop
        first, second = layout.pairs_within
        return np.asarray((weighted[:, first] * coefficients[:, second]).sum(axis=0))
    blocks = (weighted[:, run].T @ coefficients[:, run] for run in layout.runs)
    return np.concatenate([block[upper_mask(len(block))] for block in blocks])


def _project_tied(layout: Layout, responses: Responses) -> Floats:
    coefficients, steps = layout.coefficients(responses.ports), layout.steps
    squares = np.empty((len(coefficients), layout.horizon, layout.horizon))
    first, second = triangle(layout.horizon)
    squares[:, first, second] = squares[:, second, first] = responses.values
    if len(squares) == 1:
        total = (squares[0][:, steps] * coefficients)[steps] * coefficients.T
    else:
        total = np.empty((len(steps), len(steps)))
        for step, run in enumerate(layout.runs):
            later = slice(run.start, None)
            total[run, later] = coefficients[:, run].T @ (
                squares[:, step, steps[later]] * coefficients[:, later]
            )
    return np.asarray(total[upper_mask(len(steps))])
