"""Seeded small continuous problems, with every kind of device and the traits that trouble an interior point.

Each is built around a hidden valid schedule. Two in seven are then squeezed to just inside, or just
outside, the edge of feasibility, which the central baseline finds by bisection.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator as Random

from deeds.analysis.baseline import solve_centrally
from deeds.analysis.flows import PowerFlow
from deeds.cases.model.network import island_buses
from deeds.cases.model.outages import splitting_lines
from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict

TRAITS = (
    *("islands", "links", "ties", "free", "negative", "fixed", "piecewise", "quadratic", "ramps", "storage"),
    *("shifting", "flexible", "unlimited", "shifters", "outages", "soft", "hourly"),
)
SCALES_MW = (1e-4, 1e-2, 1.0, 1.0, 10.0, 100.0)
"""A unit has about 40 times this: from 4 kW to 4 GW."""
EDGES = {5: "barely-feasible", 6: "barely-infeasible"}
"""By the seed, modulo 7."""


def random_continuous_problem(seed: int) -> Problem:
    """The problem's name holds the seed and the traits."""
    random = np.random.default_rng([seed, 0xC0DE])
    edge = EDGES.get(seed % 7)
    traits = [t for i, t in enumerate(TRAITS) if random.random() < 0.3 or i == seed % len(TRAITS)]
    traits = [trait for trait in traits if not (edge and trait == "soft")]
    problem = _Draw(random, traits, SCALES_MW[seed % len(SCALES_MW)]).problem()
    if "soft" in traits:
        problem = _softened(random, problem)
    if edge and (squeezed := _at_the_edge(random, problem, inside=edge == EDGES[5])):
        problem, traits = squeezed, [*traits, edge]
    return problem_from_dict(problem_to_dict(replace(problem, name="-".join([f"random{seed}", *traits]))))


class _Draw:
    """Draws devices one by one, and keeps what the hidden schedule injects at each bus."""

    def __init__(self, random: Random, traits: list[str], scale: float) -> None:
        self.random, self.traits, self.scale = random, traits, scale
        tied = {"ramps", "storage", "shifting"} & set(traits)
        self.horizon = int(random.integers(2 if tied else 1, 9))
        fewest = 4 if {"islands", "outages", "links"} & set(traits) else 1
        self.buses = tuple((random.permutation(60)[: random.integers(fewest, 15)] + 1).tolist())
        self.injection = {bus: np.zeros(self.horizon) for bus in self.buses}
        self.hours = float(random.choice([0.25, 0.5, 1, 2])) if "hourly" in traits else 1.0

    def problem(self) -> Problem:
        random = self.random
        problem = Problem(
            name="random",
            horizon=self.horizon,
            discount=tuple((random.choice([1, 1, 0.95]) ** np.arange(self.horizon)).tolist()),
            buses=self.buses,
            lines=self._lines(),
            step_minutes=60 * self.hours,
            continuous=True,
            costs_per="hour" if "hourly" in self.traits else "step",
        )
        islands = island_buses(problem)
        homes = [int(random.choice(buses)) for buses in islands for _ in range(random.integers(1, 5))]
        generators = tuple(self._generator(f"g{i + 1}", bus, first=not i) for i, bus in enumerate(homes))
        storage = tuple(self._storage(f"s{i + 1}") for i in range(self._count("storage", 3)))
        links = tuple(self._link(f"k{i + 1}") for i in range(self._count("links", 3)))
        loads = tuple(load for buses in islands for load in self._loads(buses))
        return self._rated(replace(problem, generators=generators, loads=loads, storage=storage, links=links))

    def _count(self, trait: str, most: int) -> int:
        return int(self.random.integers(1, most + 1)) if trait in self.traits else 0

    def _has(self, trait: str, chance: float) -> bool:
        return trait in self.traits and self.random.random() < chance

    def _mw(self, low: float, high: float) -> float:
        return self.scale * round(self.random.uniform(low, high), 2)

    def _price(self) -> float:
        return (
            float(self.random.choice([10, 20, 20]))
            if "ties" in self.traits
            else round(self.random.uniform(8, 60), 2)
        )

    def _lines(self) -> tuple[Line, ...]:
        """For each island a random tree, and more lines that close loops or run in parallel."""
        random, pairs = self.random, []
        cuts = np.unique(random.integers(1, max(len(self.buses), 2), self._count("islands", 2)))
        for buses in np.split(np.array(self.buses), cuts):
            pairs += [(bus, random.choice(buses[:i])) for i, bus in enumerate(buses) if i]
            loops = random.integers("outages" in self.traits, len(buses) + 1) if len(buses) > 1 else 0
            pairs += [tuple(random.choice(buses, 2, replace=False)) for _ in range(loops)]
        lines = []
        for i, (start, end) in enumerate(pairs):
            reactance = round(10 ** random.uniform(-2.5, -0.3), 4)
            # A shifter drives some MW of this problem's size round its loop.
            shift = np.degrees(self._mw(-10, 10) * reactance / 100) if self._has("shifters", 0.3) else 0
            lines.append(Line(f"l{i + 1}", int(start), int(end), reactance, shift_degrees=float(shift)))
        return tuple(lines)

    def _generator(self, name: str, bus: int, *, first: bool) -> Generator:
        random, low = self.random, self._mw(0, 10) * self.random.integers(2)
        high = low + self._mw(10, 60)
        output = random.uniform(low, high, self.horizon)
        unit = Generator(name, bus, low, high, constant=self._mw(0, 50), linear=self._price())
        if not first and self._has("fixed", 0.4):
            output = output if random.random() < 0.5 else np.full(self.horizon, output[0])
            unit = replace(unit, p_min=_profile(output), p_max=_profile(output))
        elif not first and self._has("free", 0.6):
            output *= random.random(self.horizon) < 0.8
            available = output * random.uniform(1, 2.5, self.horizon)
            unit = Generator(name, bus, 0.0, _profile(available))
        else:
            unit = self._with_costs(unit, low, high)
            if first and "unlimited" in self.traits:
                unit = replace(unit, p_min=float(random.choice([low, -1e9])), p_max=1e9)
            if self._has("ramps", 0.7):
                change = np.diff(output)
                up, down = (max(sign * change) * random.uniform(1, 1.3) for sign in (1, -1))
                initial = float(output[0]) if random.random() < 0.5 else None
                unit = replace(
                    unit, ramp_up=max(float(up), 0.0), ramp_down=max(float(down), 0.0), initial=initial
                )
        self.injection[bus] += output
        return unit

    def _with_costs(self, unit: Generator, low: float, high: float) -> Generator:
        random = self.random
        if self._has("negative", 0.6):
            unit = replace(unit, linear=_profile(random.integers(-30, 15, self.horizon)))
        if self._has("quadratic", 0.7):
            tied = "ties" in self.traits
            unit = replace(unit, quadratic=(0.1 if tied else 10 ** random.uniform(-3, 0)) / self.scale)
        if self._has("piecewise", 0.7):
            # The points may stop short of the limits, or pass them.
            mw = (
                low
                + (high - low) * np.sort(random.choice(np.arange(-2, 13), random.integers(2, 6), False)) / 10
            )
            slopes = np.sort([self._price() - 8 for _ in mw[1:]])
            cost = np.r_[0, np.cumsum(slopes * np.diff(mw))]
            unit = replace(unit, piecewise=tuple(zip(mw.tolist(), cost.tolist(), strict=True)))
        return unit

    def _storage(self, name: str) -> Storage:
        """In the hidden schedule it stays as full as it starts."""
        random, power, bus = self.random, self._mw(2, 25), int(self.random.choice(self.buses))
        size = power * random.uniform(0.5, 4)
        initial, loss = size * float(random.choice([0, 0.5, 1])), float(random.choice([0, 0, 0.01]))
        inward, outward = (float(efficiency) for efficiency in random.choice([1, 0.95, 0.8], 2))
        self.injection[bus] -= initial * (1 - (1 - loss) ** self.hours) / (self.hours * inward)
        return Storage(
            *(name, bus, power, power * float(random.choice([1, 0.6])), size),
            energy_min=initial * float(random.choice([0, 0.2])),
            energy_initial=initial,
            energy_final=initial * float(random.choice([0, 1])),
            standing_loss=loss,
            linear=float(random.choice([0, 0, 2])),
            charge_efficiency=inward,
            discharge_efficiency=outward,
            cyclic=bool(random.random() < 0.4),
            inflow=_profile(power * random.random(self.horizon)) if random.random() < 0.2 else 0.0,
        )

    def _link(self, name: str) -> Link:
        random, size = self.random, self._mw(2, 25)
        start, end = random.choice(self.buses, 2, replace=False).tolist()
        low, loss, fixed_loss = (float(random.choice([0, value])) for value in (-size, 0.03, size / 50))
        sent = random.uniform(low, size, self.horizon)
        self.injection[start] -= sent
        self.injection[end] += sent * (1 - loss) - fixed_loss
        return Link(name, start, end, low, size, loss, fixed_loss, float(random.choice([0, 0, 1.5])))

    def _loads(self, buses: tuple[int, ...]) -> list[Load]:
        """They take exactly what the island has left over."""
        random = self.random
        loads: list[Load] = []
        supply = np.sum([self.injection[bus] for bus in buses], axis=0)
        for share in random.dirichlet(np.full(random.integers(1, min(len(buses), 6) + 1), 2.0)):
            served, bus = share * supply, int(random.choice(buses))
            self.injection[bus] -= served
            load = Load(f"d{buses[0]}.{len(loads) + 1}", bus, _profile(served))
            below, above = np.abs(served) * random.uniform(0, 0.5, (2, self.horizon))
            if served.min() >= 0 and self._has("shifting", 0.7):
                cost = float(random.choice([0, 1, 5]))
                load = replace(load, shift_up=_profile(above), shift_down=_profile(below), shift_cost=cost)
            elif served.min() > 0 and self._has("flexible", 0.7):
                beta = self._price()
                alpha = float(random.choice([0, 0.5, 1.1]) * beta / served.mean())
                load = replace(load, forecast=_profile(served + above), p_min=_profile(served - below))
                load = replace(load, alpha=alpha, beta=beta)
            loads.append(load)
        return loads

    def _rated(self, problem: Problem) -> Problem:
        """With outages, and with limits that the hidden schedule keeps."""
        random, splitting = self.random, splitting_lines(problem)
        outages = tuple(
            line.id for line in problem.lines if line.id not in splitting and self._has("outages", 0.7)
        )
        problem = replace(problem, contingencies=outages)
        network = PowerFlow(problem)
        flows = network.flows(self.injection)
        after = np.abs([flows, *(mw for _, mw in network.after_outages(flows))]).max(axis=(0, 2))
        lines = []
        for line, flow, worst in zip(problem.lines, flows, after, strict=True):
            room, spare = random.uniform(1, 1.3), self._mw(0.01, 1)
            usual, emergency = float(np.abs(flow).max() * room + spare), float(worst * room + spare)
            choices: list[dict[str, Any]] = [
                {},
                {"limit": emergency},
                {"limit": usual, "emergency_limit": emergency} if outages else {"limit": usual},
                {"flow_max": float(flow.max() + spare)},
            ]
            lines.append(replace(line, **choices[random.choice(4, p=[0.25, 0.35, 0.3, 0.1])]))
        return replace(problem, lines=tuple(lines))


def _profile(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, values))


def _lines_at(problem: Problem, share: float) -> Problem:
    lines = (
        replace(
            line,
            limit=line.limit * share,
            emergency_limit=line.emergency_limit and line.emergency_limit * share,
        )
        for line in problem.lines
    )
    return replace(problem, lines=tuple(lines))


def _ramps_at(problem: Problem, share: float) -> Problem:
    slowed = (
        replace(g, ramp_up=g.ramp_up * share, ramp_down=g.ramp_down * share) for g in problem.generators
    )
    return replace(problem, generators=tuple(slowed))


def _capacity_at(problem: Problem, share: float) -> Problem:
    def smaller(unit: Generator) -> Generator:
        if np.max(unit.p_max) >= 1e9:
            return unit
        top = np.add(unit.p_min, np.subtract(unit.p_max, unit.p_min) * share)
        return replace(unit, p_max=_profile(top) if top.ndim else float(top))

    return replace(problem, generators=tuple(map(smaller, problem.generators)))


_SQUEEZES: tuple[Callable[[Problem, float], Problem], ...] = (_lines_at, _ramps_at, _capacity_at)


def _softened(random: Random, problem: Problem) -> Problem:
    """Squeezed so far that breaches are likely, and cheap enough at times to beat a dear generator."""
    problem = _SQUEEZES[random.integers(3)](
        _lines_at(problem, random.uniform(0.6, 1)), random.uniform(0.3, 0.9)
    )
    # An unlimited generator whose cost passes the shortage price could be paid without end.
    shortage = float(random.choice([150, 1000, 10_000]))
    overload = float(random.choice([5, 100, 5000]))
    shortage_price, overload_price = [(shortage, None), (None, overload), (shortage, overload)][
        random.integers(3)
    ]
    return replace(problem, shortage_price=shortage_price, overload_price=overload_price)


def _at_the_edge(random: Random, problem: Problem, *, inside: bool) -> Problem | None:
    """None if no squeeze makes it infeasible."""
    linear = replace(
        problem,
        generators=tuple(replace(unit, quadratic=0.0) for unit in problem.generators),
        loads=tuple(replace(load, alpha=0.0) for load in problem.loads),
    )
    margin = float(random.choice([1e-2, 1e-3, 1e-4]))
    for squeeze in (_SQUEEZES[i] for i in map(int, random.permutation(3))):
        low, high = 2 * margin, 1.0
        if solve_centrally(squeeze(linear, low)).schedule:
            continue
        while high - low > margin / 2:
            middle = (low + high) / 2
            low, high = (low, middle) if solve_centrally(squeeze(linear, middle)).schedule else (middle, high)
        return squeeze(problem, high + margin / 2 if inside else low - margin / 2)
    return None
