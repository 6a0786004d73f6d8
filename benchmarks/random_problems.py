"""Seeded small problems that make it hard to find any schedule.

Each is built around a hidden valid schedule, with ramps and limits that barely admit it. One in seven
is then squeezed further, which mostly leaves no schedule at all.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator as Random

from deeds.cases.model.network import islands
from deeds.cases.model.problem import Floats, Generator, Line, Load, Problem

TRAITS = ("congested", "steep", "inflexible", "wide-zones", "linear", "unlimited-ramps")
KINDS = (*TRAITS, "mixed", "mixed")


def random_problem(seed: int) -> Problem:
    """The problem's name holds the seed and the traits."""
    random = np.random.default_rng([seed, 0xDEED5])
    traits = _traits(random, KINDS[seed % len(KINDS)])
    congested = "congested" in traits
    buses = tuple(
        int(bus) for bus in random.permutation(40)[: random.integers(3 if congested else 1, 11)] + 1
    )
    horizon = int(random.integers(3 if "steep" in traits else 1, 9))
    # Steep problems climb, or fall, at nearly every unit's full ramp, and may turn once.
    trend = np.where(np.arange(horizon) < random.integers(2, horizon + 3), 1, -1) * random.choice([1, 1, -1])
    drawn = [
        _generator(random, f"g{i + 1}", int(random.choice(buses)), trend, traits)
        for i in range(random.integers(2, 6))
    ]
    generators, outputs = zip(*drawn, strict=True)
    # Valve points on many units over many steps would make the optimum slow to prove.
    generators = tuple(
        _with_costs(random, unit, "linear" in traits, valves=i < 10 // horizon and random.random() < 0.7)
        for i, unit in enumerate(generators)
    )
    loads, served = _loads(random, buses, np.sum(outputs, axis=0), traits)
    problem = Problem(
        name="-".join(["random", str(seed), *traits]),
        horizon=horizon,
        discount=tuple(np.round(random.uniform(0.9, 1) ** np.arange(horizon), 4).tolist()),
        buses=buses,
        lines=_lines(random, buses),
        generators=generators,
        loads=loads,
    )
    injection = np.zeros((len(buses), horizon))
    for unit, mw in zip((*generators, *loads), (*outputs, *-served), strict=True):
        injection[buses.index(unit.bus)] += mw
    problem = _rate_lines(random, problem, injection, congested)
    return _squeeze(random, problem) if seed % 7 == 6 else problem


def _traits(random: Random, kind: str) -> list[str]:
    if kind != "mixed":
        return [kind]
    return [TRAITS[i] for i in sorted(random.permutation(len(TRAITS))[: random.integers(2, 5)])]


def _generator(
    random: Random, name: str, bus: int, trend: Floats, traits: list[str]
) -> tuple[Generator, Floats]:
    """A generator without costs, and a valid trajectory of it."""
    low = int(random.integers(0, 16))
    high = low + int(random.integers(12, 36))
    up, down = (float(ramp) for ramp in random.integers(2, 8, 2))
    if "unlimited-ramps" in traits and random.random() < 0.8:
        up = down = np.inf
    zones: tuple[tuple[float, float], ...] = ()
    wide = "wide-zones" in traits
    if random.random() < (0.8 if wide else 0.25):
        width = min(int(random.integers(8, 14) if wide else random.integers(2, 6)), high - low - 3)
        start = float(random.integers(low + 1, high - width))
        zones = ((start, start + width),)
    levels = np.array([p for p in range(low, high + 1) if not any(a < p < b for a, b in zones)], dtype=float)
    steep = "steep" in traits
    path = [float(random.choice(levels[:: int(trend[0])][:8] if steep else levels))]
    for direction in trend:
        near = levels[(levels <= path[-1] + min(up, 12)) & (levels >= path[-1] - min(down, 12))]
        path.append(float(random.choice(near[:: int(direction)][-2:] if steep else near)))
    initial = path[0] if random.random() < 0.6 else None
    unit = Generator(name, bus, low, high, ramp_up=up, ramp_down=down, initial=initial, prohibited=zones)
    return unit, np.array(path[1:])


def _with_costs(random: Random, unit: Generator, linear: bool, *, valves: bool) -> Generator:
    if linear:  # Few distinct prices, so that units tie.
        return replace(unit, linear=float(random.choice([10, 15, 20, 20, 30])))
    return replace(
        unit,
        constant=float(random.integers(0, 50)),
        linear=round(random.uniform(8, 30), 2),
        quadratic=round(random.uniform(0.005, 0.15), 4),
        valve_amplitude=round(random.uniform(4, 25), 1) * valves,
        valve_frequency=round(random.uniform(0.15, 0.6), 3) * valves,
    )


def _loads(
    random: Random, buses: tuple[int, ...], supply: Floats, traits: list[str]
) -> tuple[tuple[Load, ...], Floats]:
    """Loads, and the [load, step] MW with which they take exactly the supply."""
    shares = random.dirichlet(np.full(random.integers(1, min(len(buses), 5) + 2), 2.0))
    served = np.array([random.multinomial(int(mw), shares) for mw in supply], dtype=float).T
    reach = 3 if "steep" in traits else 8
    loads = []
    for i, mw in enumerate(served):
        load = Load(f"d{i + 1}", int(random.choice(buses)), tuple(mw.tolist()))
        if "inflexible" not in traits and random.random() < 0.6:
            beta = round(random.uniform(15, 55), 1)
            load = replace(
                load,
                forecast=tuple((mw + random.integers(0, reach, len(mw))).tolist()),
                p_min=tuple(np.maximum(mw - random.integers(0, reach, len(mw)), 0).tolist()),
                beta=beta,
                alpha=0.0
                if "linear" in traits
                else round(beta / (mw.max() + 5) * random.uniform(0.2, 1.2), 4),
            )
        loads.append(load)
    return tuple(loads), served


def _lines(random: Random, buses: tuple[int, ...]) -> tuple[Line, ...]:
    """A random tree, and more lines that close loops or run in parallel."""
    pairs = [(bus, int(random.choice(buses[:i]))) for i, bus in enumerate(buses) if i]
    for _ in range(random.integers(0, len(buses))):
        start, end = random.choice(buses, 2, replace=False)
        pairs.append((int(start), int(end)))
    return tuple(
        Line(f"l{i + 1}", start, end, round(random.uniform(0.02, 0.3), 3))
        for i, (start, end) in enumerate(pairs)
    )


def _rate_lines(random: Random, problem: Problem, injection: Floats, congested: bool) -> Problem:
    (island,) = islands(problem)
    lines = []
    for line, flow in zip(island.lines, island.flows(injection), strict=True):
        room = random.uniform(1, 1.06) if congested else random.uniform(1.05, 1.8)
        limit = float(np.ceil(np.abs(flow).max() * room * 10 + 0.5) / 10)
        lines.append(replace(line, limit=limit) if random.random() < (0.85 if congested else 0.5) else line)
    return replace(problem, lines=tuple(lines))


def _squeeze(random: Random, problem: Problem) -> Problem:
    if any(np.isfinite(line.limit) for line in problem.lines) and random.random() < 0.5:
        share = random.uniform(0.55, 0.9)
        lines = tuple(replace(line, limit=round(line.limit * share, 2)) for line in problem.lines)
        return replace(problem, lines=lines)
    slowed = (replace(unit, ramp_up=1.0, ramp_down=1.0) for unit in problem.generators)
    return replace(problem, generators=tuple(slowed))
