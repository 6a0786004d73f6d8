"""Narrows generator limits that are infinite, or as good as, to bounds that no valid schedule reaches."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.grid import level_at_least, level_at_most, megawatts
from deeds.cases.network import island_buses
from deeds.cases.problem import Floats, Generator, Problem
from deeds.cases.remarks import notify, quoted, some

LARGEST_REAL_MW = 20_000
"""A larger limit, such as 99999, is a way of writing "none"."""
OVERSIZE = 1000
"""So is one this many times what the network could take."""


@dataclass(frozen=True)
class _Balance:
    """Generators whose outputs must add up to between `least` and `most`."""

    members: list[int]
    least: float
    most: float


def with_finite_limits(problem: Problem, step: float) -> Problem:
    """The problem on this step, with the same set of valid schedules but far fewer levels."""
    problem = replace(problem, step_mw=step)
    low = np.array([-math.inf if g.p_min <= -limits.POWER_MW else g.p_min for g in problem.generators])
    high = np.array([math.inf if g.p_max >= limits.POWER_MW else g.p_max for g in problem.generators])
    balances = _balances(problem)
    # A bound found at a bus can give one in its island, which can give another at a bus.
    for balance in balances * 3:
        members = balance.members
        most = balance.most - _sums_of_others(low[members], -math.inf)
        least = balance.least - _sums_of_others(high[members], math.inf)
        low[members], high[members] = (
            np.clip(least, low[members], high[members]),
            np.clip(most, low[members], high[members]),
        )
    generators = map(_narrowed, problem.generators, low, high, [step] * len(low))
    return replace(problem, generators=tuple(generators))


def tell_narrowed(original: Problem, narrowed: Problem) -> None:
    pairs = zip(original.generators, narrowed.generators, strict=True)
    if changed := [f"{new.id} ({new.p_min:g} to {new.p_max:g} MW)" for old, new in pairs if old != new]:
        notify(f"unlimited generators get limits that these loads and lines never reach: {some(changed)}")


def _sums_of_others(values: Floats, infinity: float) -> Floats:
    infinite = np.isinf(values)
    finite = np.where(infinite, 0.0, values)
    return np.where(infinite.sum() > infinite, infinity, finite.sum() - finite)


def _balances(problem: Problem) -> list[_Balance]:
    """One for each bus, whose lines carry only so much, and one for each island."""
    members: dict[int, list[int]] = defaultdict(list)
    demand = {bus: np.zeros((2, problem.horizon)) for bus in problem.buses}
    carried: dict[int, float] = defaultdict(float)
    for i, generator in enumerate(problem.generators):
        members[generator.bus].append(i)
    for load in problem.loads:
        demand[load.bus] += load.lower, load.upper
    for line in problem.lines:
        for bus in (line.from_bus, line.to_bus):
            carried[bus] += max(-line.lower, line.upper)

    def balance(buses: tuple[int, ...], exchange: float) -> _Balance:
        least, most = np.sum([demand[bus] for bus in buses], axis=0)
        # The grid may leave half a step unbalanced. The rest is room for loads to double, as in scenarios.
        margin = exchange + problem.step_mw + np.abs([least, most]).max()
        return _Balance(
            [i for bus in buses for i in members.get(bus, ())], least.min() - margin, most.max() + margin
        )

    at_buses = [balance((bus,), carried[bus]) for bus in members if math.isfinite(carried[bus])]
    return at_buses + [balance(buses, 0) for buses in island_buses(problem)]


def _narrowed(generator: Generator, low: float, high: float, step: float) -> Generator:
    if math.isinf(low) or math.isinf(high):
        raise InputError(
            f"generator {quoted(generator.id)} at bus {generator.bus} has no "
            f"{'p_max' if math.isinf(high) else 'p_min'}, and neither balance nor line limits bound what it "
            "trades with another such generator; give it one"
        )
    real = min(LARGEST_REAL_MW, OVERSIZE * max(abs(low), abs(high)))
    if generator.p_max > real:
        top = float(megawatts(level_at_least(high, step) + 1, step))
        generator = replace(generator, p_max=min(generator.p_max, top))
    # Valve points are measured from p_min.
    if generator.p_min < -real and (generator.p_min <= -limits.POWER_MW or not generator.valve_amplitude):
        bottom = float(megawatts(level_at_most(low, step) - 1, step))
        generator = replace(generator, p_min=max(generator.p_min, bottom))
    return generator
