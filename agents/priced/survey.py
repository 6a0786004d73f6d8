"""The first sweep up the tree: what is fixed, and how far the units reach."""

import numpy as np

from deeds.agents.context import Context
from deeds.agents.program import Program, receive
from deeds.agents.units import Unit
from deeds.cases.model.grid import UNLIMITED
from deeds.cases.model.problem import Floats, Load
from deeds.protocol.messages.prices import Survey

SAMPLES = 33


def gather_surveys(context: Context) -> Program[tuple[Survey, tuple[int, ...]]]:
    """Returns the subtree's survey, and the children that have any decision below them."""
    total, active = _own_survey(context), []
    for child in context.place.children:
        below = yield from receive(child, Survey)
        if below.units:
            active.append(child)
        total = _add(total, below)
    return total, tuple(active)


def _add(ours: Survey, theirs: Survey) -> Survey:
    flows = [survey.fixed_flows for survey in (ours, theirs) if survey.fixed_flows is not None]
    return Survey(
        buses=max(ours.buses, min(theirs.buses, 1)) + theirs.buses,
        units=ours.units + theirs.units,
        stranded=ours.stranded + theirs.stranded,
        levels=ours.levels + theirs.levels,
        moves=ours.moves + theirs.moves,
        fixed_welfare=ours.fixed_welfare + theirs.fixed_welfare,
        fixed_cost=ours.fixed_cost + theirs.fixed_cost,
        slope=ours.slope + theirs.slope,
        injection=ours.injection + theirs.injection,
        fixed_flows=sum(flows[1:], flows[0]) if flows else None,
        swing=ours.swing + theirs.swing,
    )


def _own_survey(context: Context) -> Survey:
    view, holdings = context.view, context.holdings
    reach, slope = np.zeros((2, view.horizon)), np.zeros((2, 2))
    levels = moves = 0.0
    for unit in holdings.units:
        ends = unit.reach
        counts = ends[1] - ends[0] + 1.0
        reach += ends
        levels += float(counts.sum())
        if min(unit.ramp_up, unit.ramp_down) < UNLIMITED:
            moves += float((counts * np.minimum(counts, unit.ramp_up + unit.ramp_down + 1))[1:].sum())
        welfare = _sampled_welfare(unit)
        slope[:, int(isinstance(unit.source, Load))] += np.abs(np.diff(welfare)).sum(), (counts - 1).sum()
    extremes = np.outer([reach[0].min(), reach[1].max()], view.ptdf)
    return Survey(
        buses=min(len(holdings.units), 1),
        units=len(holdings.units),
        stranded=holdings.stranded,
        levels=levels,
        moves=moves,
        fixed_welfare=holdings.fixed_welfare,
        fixed_cost=holdings.fixed_cost,
        slope=slope.ravel(),
        injection=np.vstack([holdings.fixed_mw, reach]),
        fixed_flows=np.outer(holdings.fixed_mw, view.ptdf) if holdings.fixed_mw.any() else None,
        swing=np.sort(extremes, axis=0),
    )


def _sampled_welfare(unit: Unit) -> Floats:
    levels = np.linspace(unit.reach[0], unit.reach[1], SAMPLES, axis=1).round().astype(np.int64)
    return unit.welfare(np.arange(len(levels))[:, None], levels)
