"""What a bus's units could earn, welfare aside, under looser rules. It shows what a proof rests on.

Both results are [trial, unit], for an order of rays over the whole horizon, without variable bounds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from deeds.agents.backends.responses.arrays import Query
from deeds.agents.backends.responses.layout import bus_prices
from deeds.agents.context import Context
from deeds.agents.off_grid import real_reach, rounded_outwards
from deeds.agents.priced.lattice import build_lattice
from deeds.cases.model.grid import level_at_least, level_at_most, ramp_levels
from deeds.cases.model.problem import Floats, Generator
from deeds.protocol.messages.prices import Prices, Spacing


def without_ramps(context: Context, order: Prices) -> Floats:
    """Nor zones."""
    step_mw = context.view.step_mw
    ranges = [
        (level_at_least(unit.source.p_min, step_mw), level_at_most(unit.source.p_max, step_mw))
        if isinstance(unit.source, Generator)
        else unit.reach
        for unit in context.holdings.units
    ]
    return _within(context, order, ranges)


def off_the_grid(context: Context, order: Prices) -> Floats:
    """An upper bound, in real numbers: the lesser of the range's and of the grid's when rounded outwards."""
    view, units = context.view, context.holdings.units
    ranges = [(real_reach(unit.source, view.horizon) - unit.off_grid_mw) / view.step_mw for unit in units]
    most = _within(context, order, ranges)
    free = np.repeat([-np.inf, np.inf], view.horizon).reshape(2, 1, -1)
    query = Query(order.constraints, order.prices, [free] * order.rays, order.until, rays=order.rays)
    for i, unit in enumerate(units):
        if isinstance(unit.source, Generator):
            wider, bands = rounded_outwards(unit.source, view.horizon, view.step_mw)
            up, down = ramp_levels(wider, view.step_mw)
            widened = replace(unit, source=wider, bands=bands, ramp_up=up, ramp_down=down)
            lattice = build_lattice((widened,), Spacing(stride=1), None)
            most[:, i] = np.minimum(
                most[:, i], context.backend.respond(lattice, view.ptdf, view.ptdf, query).best
            )
    return most


def _within(context: Context, order: Prices, ranges: list[Any]) -> Floats:
    """`ranges` holds each unit's least and most level, by step or for all steps."""
    prices = bus_prices(order.constraints, context.view.ptdf, order.prices, order.until)
    return np.column_stack([np.maximum(prices * low, prices * high).sum(axis=1) for low, high in ranges])
