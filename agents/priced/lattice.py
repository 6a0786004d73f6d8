"""Which levels a bus's units offer: all of them, or a coarse choice of them on a fine grid."""

import math

import numpy as np

from deeds.agents.backends.responses.trajectories import Lattice
from deeds.agents.priced.parameters import Parameters
from deeds.agents.units import Unit
from deeds.cases.model.grid import UNLIMITED, Ints
from deeds.cases.model.problem import Generator, per_step
from deeds.protocol.messages.prices import Spacing


def build_lattice(units: tuple[Unit, ...], spacing: Spacing, centre: Ints | None) -> Lattice:
    """`centre` holds the [unit, step] levels of the schedule that `spacing.around` names."""
    levels, welfare, counts = [np.empty(0, np.int64)], [np.empty(0)], [0]
    for index, unit in enumerate(units):
        lists = _offered(unit, spacing, None if centre is None else centre[index])
        sizes = [len(offered) for offered in lists]
        counts += sizes
        levels.append(np.concatenate(lists))
        welfare.append(unit.welfare(np.repeat(np.arange(len(lists)), sizes), levels[-1]))
    return Lattice(
        starts=np.cumsum(counts, dtype=np.int64),
        levels=np.concatenate(levels).astype(np.float64),
        welfare=np.concatenate(welfare),
        ramps=np.array([unit.binding_ramps for unit in units], dtype=np.float64).reshape(-1, 2),
    )


def cropped(lattice: Lattice, horizon: int, since: int, until: int) -> Lattice:
    """A copy with only these steps."""
    ends = [lattice.starts[at + since : at + until + 1] for at in range(0, len(lattice.starts) - 1, horizon)]
    parts = [slice(each.item(0), each.item(-1)) for each in ends]
    return Lattice(
        starts=np.concatenate([[0], *(each[1:] - each[:-1] for each in ends)]).cumsum(),
        levels=np.concatenate([lattice.levels[part] for part in parts]),
        welfare=np.concatenate([lattice.welfare[part] for part in parts]),
        ramps=lattice.ramps,
    )


def _offered(unit: Unit, spacing: Spacing, centre: Ints | None) -> list[Ints]:
    if spacing.whole:
        return [unit.levels(step) for step in range(len(unit.bands))]
    stride, lists = spacing.stride, []
    for step, (bands, kinks) in enumerate(zip(unit.bands, _kinks(unit), strict=True)):
        low, high, origin = bands[0][0], bands[-1][1], 0
        if centre is not None:
            origin = centre[step]
            low, high = origin - spacing.radius, origin + spacing.radius
        regular = np.arange(low + (origin - low) % stride, high + 1, stride, dtype=np.int64)
        levels = np.unique(np.concatenate([kinks, np.ravel(bands), regular]))
        lists.append(
            np.concatenate([levels[(max(a, low) <= levels) & (levels <= min(b, high))] for a, b in bands])
        )
    return lists


def _kinks(unit: Unit) -> list[Ints]:
    """Per step, the levels beside the corners of the cost curve, where optima tend to lie."""
    source, horizon = unit.source, len(unit.bands)
    if not isinstance(source, Generator):
        return [np.empty(0, np.int64)] * horizon
    ranges = list(zip(per_step(source.p_min, horizon), per_step(source.p_max, horizon), strict=True))
    found = {}
    for low, high in set(ranges):
        corners = [mw for mw, _ in source.piecewise]
        if source.valve_amplitude and source.valve_frequency:
            period = math.pi / abs(source.valve_frequency)
            if high - low < Parameters.most_valve_points * period:
                corners += np.arange(low, high, period).tolist()
        levels = np.clip(np.array(corners) / unit.step_mw, -UNLIMITED, UNLIMITED)
        found[low, high] = np.concatenate([np.floor(levels), np.ceil(levels)]).astype(np.int64)
    return [found[ends] for ends in ranges]
