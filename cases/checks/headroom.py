"""Narrows generator limits that are infinite, or as good as, to bounds that cannot change the optimum."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.model.declaration import Varying
from deeds.cases.model.grid import level_at_least, level_at_most, megawatts
from deeds.cases.model.network import Island, island_buses, islands
from deeds.cases.model.problem import Floats, Generator, Line, Problem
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
    """The problem on this step, with the same optimum but far fewer levels."""
    problem = replace(problem, step_mw=step)
    low = np.array([np.min(g.p_min) for g in problem.generators], dtype=np.float64)
    high = np.array([np.max(g.p_max) for g in problem.generators], dtype=np.float64)
    low[low <= -limits.POWER_MW], high[high >= limits.POWER_MW] = -math.inf, math.inf
    # Nothing follows from a balance, or from a line's limit, that may be broken at a price.
    network = problem if problem.overload_price is None else _without_line_limits(problem)
    balances = _balances(network) if problem.shortage_price is None else []
    # A bound found at a bus can give one in its island, which can give another at a bus.
    for balance in balances * 3:
        members = balance.members
        most = balance.most - _sums_of_others(low[members], -math.inf)
        least = balance.least - _sums_of_others(high[members], math.inf)
        low[members], high[members] = (
            np.clip(least, low[members], high[members]),
            np.clip(most, low[members], high[members]),
        )
    if balances and np.isinf([low, high]).any():
        for island, balance in zip(found := islands(problem), balances[-len(found) :], strict=True):
            if problem.overload_price is None:
                _bound_by_flows(problem, island, balance, low, high)
            _bound_by_cost(problem, island, balance, low, high)
    ranges = zip(problem.generators, low, high, strict=True)
    generators = (_narrowed(g, least, most, step) if problem.on_grid(g) else g for g, least, most in ranges)
    return replace(problem, generators=tuple(generators))


def tell_narrowed(original: Problem, narrowed: Problem) -> None:
    pairs = zip(original.generators, narrowed.generators, strict=True)
    changed = [f"{g.id} ({np.min(g.p_min):g} to {np.max(g.p_max):g} MW)" for old, g in pairs if old != g]
    if changed:
        notify(f"unlimited generators get limits that cannot change the optimum: {some(changed)}")


def _without_line_limits(problem: Problem) -> Problem:
    return replace(problem, lines=tuple(Line(x.id, x.from_bus, x.to_bus, x.reactance) for x in problem.lines))


def _other_injections(problem: Problem) -> list[tuple[int, Floats, Floats]]:
    """The bus, and the range at each step, of every injection that is not a generator's."""
    others = (device for device in problem.devices if not isinstance(device, Generator))
    return [injection for device in others for injection in device.injection_ranges(problem.horizon)]


def _sums_of_others(values: Floats, infinity: float) -> Floats:
    infinite = np.isinf(values)
    finite = np.where(infinite, 0.0, values)
    return np.where(infinite.sum() > infinite, infinity, finite.sum() - finite)


def _balances(problem: Problem) -> list[_Balance]:
    """One for each bus, whose lines carry only so much, and then one for each island."""
    members: dict[int, list[int]] = defaultdict(list)
    demand = {bus: np.zeros((2, problem.horizon)) for bus in problem.buses}
    carried: dict[int, float] = defaultdict(float)
    for i, generator in enumerate(problem.generators):
        members[generator.bus].append(i)
    for bus, least, most in _other_injections(problem):
        demand[bus] -= most, least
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


def _bound_by_flows(problem: Problem, island: Island, balance: _Balance, low: Floats, high: Floats) -> None:
    """Bounds what is still unlimited by what the island's lines can carry, a linear programme each."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    members, column = balance.members, {bus: i for i, bus in enumerate(island.buses)}
    if np.isfinite([low[members], high[members]]).all():
        return
    others = [injection for injection in _other_injections(problem) if injection[0] in column]
    at = [column[problem.generators[i].bus] for i in members] + [column[bus] for bus, _, _ in others]
    lower, upper = np.array([(line.lower, line.upper) for line in island.lines]).reshape(-1, 2).T
    rows = LinearConstraint(
        np.vstack([np.ones(len(at)), island.ptdf[:, at]]),
        [-problem.step_mw, *(lower - island.shift_flows)],
        [problem.step_mw, *(upper - island.shift_flows)],
    )
    ranges = Bounds(
        [*low[members], *(least.min() for _, least, _ in others)],
        [*high[members], *(most.max() for _, _, most in others)],
    )
    for position, i in enumerate(members):
        for sign, ends in ((1, low), (-1, high)):
            if math.isinf(ends[i]):
                found = milp(sign * np.eye(1, len(at), position)[0], constraints=rows, bounds=ranges)
                if found.success and abs(found.fun) < limits.POWER_MW / 2:
                    # The per cent covers the solver's tolerance.
                    ends[i] = sign * (found.fun - 0.01 * abs(found.fun))


def _bound_by_cost(problem: Problem, island: Island, balance: _Balance, low: Floats, high: Floats) -> None:
    """Bounds generators that could trade without end, if no limited line feels it and it stops paying.

    Past `reach`, moving power from one far above zero to one far below costs nothing more. So some optimum
    has all above -reach or all below reach, and then the balance bounds the other side.
    """
    free = [i for i in balance.members if math.isinf(high[i] - low[i])]
    traders = [problem.generators[i] for i in free]
    limited = [i for i, line in enumerate(island.lines) if np.isfinite([line.lower, line.upper]).any()]
    if problem.contingencies and len({g.bus for g in traders}) > 1:
        return  # After an outage, other lines may feel the trade.
    felt = island.ptdf[np.ix_(limited, [island.buses.index(g.bus) for g in traders])]
    if not free or np.abs(felt - felt[:, :1]).max(initial=0) > 1e-12 or not all(map(_is_plain, traders)):
        return
    ends = np.abs([low[free], high[free]])
    reach = ends[np.isfinite(ends)].max(initial=0)
    for (i, seller), (j, buyer) in permutations(zip(free, traders, strict=True), 2):
        gain = np.max(np.subtract(buyer.linear, seller.linear))
        if math.isinf(high[i]) and math.isinf(low[j]) and gain > 0:
            curvature = 2 * np.min(np.add(seller.quadratic, buyer.quadratic))
            reach = max(reach, gain / curvature if curvature else math.inf)
    others = sorted(set(balance.members) - set(free))
    total = max(abs(balance.most - low[others].sum()), abs(balance.least - high[others].sum()))
    if (bound := total + len(free) * (reach + problem.step_mw)) < limits.POWER_MW:
        low[free], high[free] = np.maximum(low[free], -bound), np.minimum(high[free], bound)


def _is_plain(g: Generator) -> bool:
    """Whether its cost is smooth and convex, and its steps are independent and have one range."""
    unramped = g.ramp_up == g.ramp_down == math.inf
    constant_range = not isinstance(g.p_min, tuple) and not isinstance(g.p_max, tuple)
    return unramped and constant_range and g.convex and not g.piecewise


def _narrowed(generator: Generator, low: float, high: float, step: float) -> Generator:
    if math.isinf(low) or math.isinf(high):
        raise InputError(
            f"generator {quoted(generator.id)} at bus {generator.bus} has no "
            f"{'p_max' if math.isinf(high) else 'p_min'}, which the MW grid needs, and nothing is known to "
            "bound its output; give it one"
        )
    real = min(LARGEST_REAL_MW, OVERSIZE * max(abs(low), abs(high)))
    if np.max(generator.p_max) > real:
        top = float(megawatts(level_at_least(high, step) + 1, step))
        generator = replace(generator, p_max=_varying(np.clip(top, generator.p_min, generator.p_max)))
    least = np.min(generator.p_min)
    # Valve points are measured from p_min.
    if least < -real and (least <= -limits.POWER_MW or not generator.valve_amplitude):
        bottom = float(megawatts(level_at_most(low, step) - 1, step))
        generator = replace(generator, p_min=_varying(np.clip(bottom, generator.p_min, generator.p_max)))
    return generator


def _varying(values: Floats) -> Varying:
    return tuple(values.tolist()) if np.ptp(values) else float(values.flat[0])
