"""The first sweep up the tree: what is fixed, and how far the units reach."""

from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from deeds.agents.context import Context
from deeds.agents.off_grid import on_grid_only, real_reach
from deeds.agents.program import Program
from deeds.agents.sweeps import gather, send_up
from deeds.cases.model.grid import Ints, balance_levels
from deeds.cases.model.problem import TOLERANCE_MW, Floats, Generator, Load
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Cause
from deeds.protocol.messages.survey import PriceSurvey, Survey, TableSurvey

S = TypeVar("S", bound=Survey)


def survey_for_tables(context: Context, ptdf: Floats) -> Program[tuple[TableSurvey, list[TableSurvey]]]:
    """This subtree's survey and its children's, with the flows of the lines that `ptdf` covers."""
    view, holdings, reach = context.view, context.holdings, _reach(context)
    steps, welfare_range = np.arange(view.horizon), 0.0
    for unit in holdings.units:
        welfare_range += float((np.ptp(unit.welfare(steps, unit.reach), axis=0) / unit.discount).sum())
    flows = ptdf[:, None, None] * (reach * view.step_mw + holdings.fixed_mw)
    sources: tuple[Generator | Load, ...] = (*view.generators, *view.loads)
    real = sum((real_reach(source, view.horizon) for source in sources), np.zeros(reach.shape))
    own = TableSurvey(
        round=1,
        **_common(context, reach),
        low_mw=real[0],
        high_mw=real[1],
        welfare_range=welfare_range,
        flow_low=flows.min(axis=1),
        flow_high=flows.max(axis=1),
    )
    children = yield from gather(context, TableSurvey)
    yield from send_up(context, total := reduce(_add, children, own))
    return total, children


def survey_for_prices(context: Context, samples: int) -> Program[tuple[PriceSurvey, tuple[int, ...]]]:
    """This subtree's survey, and the children that have any decision below them.

    The smallest come first, so that a bus joins their answers while it waits for the largest.
    """
    own = _price_survey(context, samples)
    children = yield from gather(context, PriceSurvey)
    sizes = sorted((below.buses, bus) for bus, below in zip(context.place.children, children, strict=True))
    deciding = tuple(bus for size, bus in sizes if size)
    own = replace(own, buses=int(bool(own.units or deciding)))
    yield from send_up(context, total := reduce(_add, children, own))
    return total, deciding


def unschedulable_units(island: Survey, view: BusView) -> Cause | None:
    real = [unit for unit in island.unschedulable if unit.off_grid_too]
    if not (units := real or island.unschedulable):
        return None
    text = f"no output is within the limits, ramps and zones of {listed('unit', tuple(u.id for u in units))}"
    cause = Cause(text=text, steps=tuple(sorted({unit.step for unit in units})))
    return cause if real else on_grid_only(cause, view)


def plain_impossibility(island: TableSurvey, view: BusView) -> Cause | None:
    """Why no schedule exists, where the ranges alone prove it."""
    if cause := unschedulable_units(island, view):
        return cause
    target = balance_levels(island.fixed_mw, view.step_mw)
    on_grid = np.array([target - island.high, island.low - target]) * view.step_mw
    in_reals = np.array([-island.high_mw, island.low_mw]) - TOLERANCE_MW
    # Half a step of imbalance is allowed on the grid, so only what fails there is a cause.
    real = (on_grid > 0) & (in_reals > 0)
    gaps = np.where(real, in_reals + TOLERANCE_MW, 0) if real.any() else on_grid
    for gap, fault in zip(gaps, ("falls short of", "exceeds"), strict=True):
        if (steps := np.flatnonzero(gap > 0)).size:
            text = (
                f"whatever the units do within their limits and ramps, supply {fault} demand at step "
                f"{steps[0] + 1} by {gap[steps[0]]:g} MW"
            )
            cause = Cause(text=text, steps=tuple((steps + 1).tolist()))
            return cause if real.any() else on_grid_only(cause, view)
    return None


def listed(noun: str, items: tuple[object, ...]) -> str:
    names = ", ".join(map(str, items[:12])) + (f" and {len(items) - 12} more" if len(items) > 12 else "")
    return f"{noun}{'s' * (len(items) > 1)} {names}"


def _reach(context: Context) -> Ints:
    return sum((unit.reach for unit in context.holdings.units), np.zeros((2, context.view.horizon), np.int64))


def _common(context: Context, reach: Ints) -> dict[str, Any]:
    held = context.holdings
    return {"low": reach[0], "high": reach[1], "fixed_mw": held.fixed_mw, "unschedulable": held.unschedulable}


def _add(ours: S, theirs: S) -> S:
    sums: dict[str, Any] = {}
    for name, more in vars(theirs).items():
        if name != "round" and more is not None:
            sums[name] = more if (own := getattr(ours, name)) is None else own + more
    return replace(ours, **sums)


def _price_survey(context: Context, samples: int) -> PriceSurvey:
    view, holdings, reach = context.view, context.holdings, _reach(context)
    generators, loads = np.zeros((2, 2))
    levels = moves = 0.0
    for unit in holdings.units:
        counts = unit.reach[1] - unit.reach[0] + 1.0
        levels += float(counts.sum())
        if min(unit.binding_ramps) < np.inf:
            moves += float((counts * np.minimum(counts, unit.ramp_up + unit.ramp_down + 1))[1:].sum())
        sampled = np.linspace(unit.reach[0], unit.reach[1], samples, axis=1).round().astype(np.int64)
        welfare = unit.welfare(np.arange(view.horizon)[:, None], sampled)
        ranges = loads if isinstance(unit.source, Load) else generators
        ranges += np.abs(np.diff(welfare)).sum(), (counts - 1).sum()
    flows = np.outer([reach[0].min(), reach[1].max()], view.ptdf)
    return PriceSurvey(
        **_common(context, reach),
        buses=0,
        units=len(holdings.units),
        levels=levels,
        moves=moves,
        fixed_welfare=holdings.fixed_welfare,
        fixed_cost=holdings.fixed_cost,
        cost_range=generators[0],
        generator_range=generators[1],
        utility_range=loads[0],
        load_range=loads[1],
        fixed_flows=np.outer(holdings.fixed_mw, view.ptdf) if holdings.fixed_mw.any() else None,
        flow_low=flows.min(axis=0),
        flow_high=flows.max(axis=0),
    )
