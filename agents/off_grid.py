"""What the units could do in real numbers, to tell whether a proof of infeasibility needs the MW grid.

The grid rounds limits, ramps and zones inwards, and balance by up to half a step.
"""

from dataclasses import replace

import numpy as np

from deeds.cases.model.grid import SLACK_MW, Bands, level_at_least, level_at_most, megawatts, reachable_bands
from deeds.cases.model.problem import Floats, Generator, Load, per_step
from deeds.cases.view import BusView
from deeds.protocol.messages.reports import Cause


def real_reach(source: Generator | Load, horizon: int) -> Floats:
    """[least or most, step]: the MW that it can inject within its limits and ramps."""
    if isinstance(source, Load):
        return -np.array([source.upper, source.lower])
    low, high = (per_step(limit, horizon).tolist() for limit in (source.p_min, source.p_max))
    least, most = (-np.inf, np.inf) if source.initial is None else (source.initial, source.initial)
    for t in range(horizon):
        low[t], high[t] = least, most = (
            max(low[t], least - source.ramp_down),
            min(high[t], most + source.ramp_up),
        )
    for t in reversed(range(horizon - 1)):
        low[t], high[t] = (
            max(low[t], low[t + 1] - source.ramp_up),
            min(high[t], high[t + 1] + source.ramp_down),
        )
    return np.array([low, high])


def rounded_outwards(generator: Generator, horizon: int, step_mw: float) -> tuple[Generator, list[Bands]]:
    """A free generator with its limits on the grid, and its levels. It can do all that the given one can.

    Limits and ramps form a totally unimodular system, so at any prices no real trajectory of this
    generator earns more than its best one on the grid.
    """

    def down(mw: Floats | float) -> Floats:
        return megawatts(level_at_most(mw, step_mw), step_mw)

    def up(mw: Floats | float) -> Floats:
        return megawatts(level_at_least(mw, step_mw), step_mw)

    low, high = real_reach(generator, horizon)
    wider = Generator(
        generator.id,
        generator.bus,
        tuple(down(low).tolist()),
        tuple(up(high).tolist()),
        ramp_up=float(up(generator.ramp_up)),
        ramp_down=float(up(generator.ramp_down)),
        prohibited=tuple((float(up(a)), float(down(b))) for a, b in generator.prohibited),
    )
    return wider, reachable_bands(wider, horizon, step_mw)


def has_no_real_trajectory(generator: Generator, horizon: int, step_mw: float) -> bool:
    """False where that is not proved."""
    low, high = real_reach(generator, horizon)
    return bool((low > high + SLACK_MW).any()) or not rounded_outwards(generator, horizon, step_mw)[1][0]


def on_grid_only(cause: Cause, view: BusView) -> Cause:
    """Marks a cause whose proof is not known to hold in real numbers."""
    remedy = "a finer --step" if view.own.continuous else "--continuous (with p-deeds) or a finer --step"
    text = f"{cause.text}. This is proved only on the {view.step_mw:g} MW grid: try {remedy}"
    return replace(cause, text=text, grid_only=True)
