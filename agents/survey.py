"""What DEEDS and R-DEEDS share: a first sweep for the ranges, and plain steps along the tree."""

import numpy as np

from deeds.agents.context import Context
from deeds.agents.program import M, Program, Send, receive
from deeds.cases.model.grid import balance_levels
from deeds.cases.model.problem import Floats
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Cause
from deeds.protocol.messages.tables import Extent


def survey(context: Context, ptdf: Floats) -> Program[tuple[Extent, list[Extent]]]:
    """This subtree's ranges and its children's, with the flows of the lines that `ptdf` covers."""
    view, holdings = context.view, context.holdings
    steps = np.arange(view.horizon)
    levels, stake = np.zeros((2, view.horizon), np.int64), 0.0
    for unit in holdings.units:
        levels += unit.reach
        stake += float((np.ptp(unit.welfare(steps, unit.reach), axis=0) / unit.discount).sum())
    flows = ptdf[:, None, None] * (levels * view.step_mw + holdings.fixed_mw)
    children = yield from gather(context, Extent)
    total = Extent(
        round=1,
        low=sum((below.low for below in children), levels[0]),
        high=sum((below.high for below in children), levels[1]),
        fixed_mw=sum((below.fixed_mw for below in children), holdings.fixed_mw),
        stake=sum((below.stake for below in children), stake),
        stranded=sum((below.stranded for below in children), holdings.stranded),
        flow_low=sum((below.flow_low for below in children), flows.min(axis=1)),
        flow_high=sum((below.flow_high for below in children), flows.max(axis=1)),
    )
    yield from send_up(context, total)
    return total, children


def plain_impossibility(island: Extent, step_mw: float) -> Cause | None:
    """Why no schedule exists, where the ranges alone prove it."""
    if island.stranded:
        names = ", ".join(island.stranded)
        return Cause(text=f"{names}: no level on the MW grid meets the limits, ramps and zones", steps=(1,))
    target = balance_levels(island.fixed_mw, step_mw)
    for gap, fault in ((target - island.high, "falls short of"), (island.low - target, "exceeds")):
        if (steps := np.flatnonzero(gap > 0)).size:
            text = (
                f"whatever the units do within their limits and ramps, supply {fault} demand at step "
                f"{steps[0] + 1} by {gap[steps[0]] * step_mw:g} MW"
            )
            return Cause(text=text, steps=tuple((steps + 1).tolist()))
    return None


def gather(context: Context, kind: type[M]) -> Program[list[M]]:
    messages = []
    for child in context.place.children:
        messages.append((yield from receive(child, kind)))
    return messages


def hear_parent(context: Context, kind: type[M]) -> Program[M]:
    assert context.place.parent is not None
    return receive(context.place.parent, kind)


def send_up(context: Context, message: Message) -> Program[None]:
    if context.place.parent is not None:
        yield Send(context.place.parent, message)


def send_down(context: Context, message: Message) -> Program[None]:
    for child in context.place.children:
        yield Send(child, message)
