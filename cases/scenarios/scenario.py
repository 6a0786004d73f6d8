"""Draws the experiment of the paper's section 9 on any network.

Each scenario is feasible by construction. It is built around one valid operating point: generators
start there, no zone covers it, and every load may be served that much at every step. Staying there
for the whole horizon is therefore a valid schedule.
"""

import math
from dataclasses import replace
from random import Random

import numpy as np

from deeds.cases import limits
from deeds.cases.checks.decisions import with_grid
from deeds.cases.checks.steps import require_fit
from deeds.cases.errors import InputError
from deeds.cases.model import fields as check
from deeds.cases.model.grid import level_at_least, level_at_most, megawatts
from deeds.cases.model.problem import Generator, Load, Problem
from deeds.cases.model.shunts import is_shunt
from deeds.cases.readers.problem_json import problem_from_dict, problem_to_dict
from deeds.cases.remarks import notify, within
from deeds.cases.scenarios.kept import has_profile, held, needs_continuous, with_kept_devices
from deeds.cases.scenarios.operating_point import operating_point

RAMP_MW = 5
ZONE_MW = 10
DISCOUNT_PER_STEP = 0.98
LEAST_DISCOUNT = 0.01
FLEXIBLE_SHARE = 0.3
LARGEST_RISE = 0.15


class Experiment:
    """Scenarios that keep a case's lines, limits and smooth costs, and build on its first step's loads."""

    def __init__(self, case: Problem, horizon: int = 12, *, continuous: bool = False) -> None:
        with within("horizon"):
            self._horizon = check.whole(horizon, 1, limits.HORIZON)
        limits.require_at_most(len(case.devices) * horizon, limits.UNIT_STEPS, "devices times steps")
        self._shifting = {load.id: load for load in case.loads if load.shiftable}
        self._profiled = {g.id for g in case.generators if has_profile(g)}
        continuous = continuous or needs_continuous(case)
        case = _on_a_grid(case)
        self._case = replace(_bare(with_kept_devices(case, horizon)), continuous=continuous)
        self._demand = sum(load.forecast[0] for load in self._case.loads if load.p_min is not None)
        if not self._demand:
            raise InputError(
                f"{case.name} has no load to draw a scenario around, on a {case.step_mw:g} MW grid"
            )
        # The paper's MW figures suit systems of 100 MW and more; they shrink by tens with a smaller one.
        self._scale = min(1.0, 10.0 ** math.floor(math.log10(self._demand / 100)))
        self._ramp = max(self._on_grid(RAMP_MW * self._scale), case.step_mw)
        self.witness = operating_point(self._one_step(), free=self._profiled)
        """Holding this at every step is a valid schedule of every scenario, with storage idle."""
        moved = sum(abs(self.witness.loads[load.id] - load.forecast[0]) for load in self._case.loads)
        if moved > 0.01 * self._demand:
            notify(f"{case.name} cannot carry its loads as they stand, so they may move by {moved:g} MW")

    def _one_step(self) -> Problem:
        case = self._case
        generators, links = tuple(map(held, case.generators)), tuple(map(held, case.links))
        return replace(case, generators=generators, links=links, storage=())

    def _on_grid(self, mw: float) -> float:
        return _on_grid(mw, self._case.step_mw)

    def draw(self, seed: int, number: int) -> Problem:
        """The same seed and number always give the same scenario."""
        random, steps = Random(f"{seed}/{number}"), range(self._horizon)
        generators = [self._generator(generator, random) for generator in self._case.generators]
        self._add_zone(generators, random)
        rise = self._rise(generators, random)
        problem = replace(
            self._case,
            name=f"{self._case.name[:150]}-seed{seed}-{number:02}",
            horizon=self._horizon,
            discount=tuple(max(round(DISCOUNT_PER_STEP**t, 4), LEAST_DISCOUNT) for t in steps),
            generators=tuple(generators),
            loads=tuple(self._load(load, rise, random) for load in self._case.loads),
        )
        require_fit(problem := problem_from_dict(problem_to_dict(problem)))
        return problem

    def _generator(self, generator: Generator, random: Random) -> Generator:
        if generator.fixed or generator.id in self._profiled:
            return generator
        least, most = generator.extent
        spread = abs(float(generator.cost(most) - generator.cost(least)))
        # A generator far larger than the system would get a ripple that dwarfs every other cost.
        used = min(1.0, self._demand / (most - least))
        return replace(
            generator,
            valve_amplitude=_short(random.uniform(0.02, 0.07) * spread * used),
            valve_frequency=_short(random.uniform(0.035, 0.084) / self._scale),
            ramp_up=self._ramp,
            ramp_down=self._ramp,
            initial=self.witness.generators[generator.id],
        )

    def _add_zone(self, generators: list[Generator], random: Random) -> None:
        """On one generator, within two ramps of its start, and as wide as the paper's if any has room."""
        step = self._case.step_mw
        sides = []
        for i, g in enumerate(generators):
            if g.initial is not None:
                start = round(g.initial / step)
                sides.append((i, start, 1, int(level_at_most(g.p_max, step)) - start))
                sides.append((i, start, -1, start - int(level_at_least(g.p_min, step))))
        width = min(max(round(ZONE_MW * self._scale / step), 2), max((side[3] for side in sides), default=0))
        if width < 2:
            notify("no generator has room for a prohibited zone")
            return
        i, start, direction, room = random.choice([side for side in sides if side[3] >= width])
        gap = random.randint(0, min(room - width, round(2 * self._ramp / step)))
        low, high = sorted(
            megawatts([start + direction * gap, start + direction * (gap + width)], step).tolist()
        )
        generators[i] = replace(generators[i], prohibited=((low, high),))

    def _rise(self, generators: list[Generator], random: Random) -> list[float]:
        """By step, the share by which demand passes its base: a peak about as steep as ramps can follow."""
        peak = random.uniform(0.4, 0.9) * self._horizon
        reach = sum(
            min(self._ramp * peak, g.extent[1] - g.initial) for g in generators if g.initial is not None
        )
        height = min(LARGEST_RISE, max(0.02, random.uniform(0.5, 1.2) * reach / self._demand))
        return [height * math.sin(math.pi / 2 * (t + 1) / peak) ** 2 for t in range(self._horizon)]

    def _load(self, load: Load, rise: list[float], random: Random) -> Load:
        if load.p_min is None:
            return replace(load, forecast=load.forecast * self._horizon)
        served = self.witness.loads[load.id]
        base, weight = max(load.forecast[0], served), random.uniform(0.5, 1.5)
        drawn = [base * (1 + weight * r * random.uniform(0.9, 1.1)) for r in rise]
        if load.id in self._shifting:
            return self._shiftable(self._shifting[load.id], served, drawn)
        forecast = tuple(max(self._on_grid(mw), served) for mw in drawn)
        # The paper's N(1, 0.1) and N(0.01, 0.001), scaled so that a load's last MW is worth about the price.
        price = self.witness.price
        beta = 2 * price * max(random.normalvariate(1, 0.1), 0.5)
        alpha = 100 * price / max(forecast) * max(random.normalvariate(0.01, 0.001), 0.005)
        least = tuple(min(served, self._on_grid((1 - FLEXIBLE_SHARE) * mw)) for mw in forecast)
        return replace(load, forecast=forecast, p_min=least, alpha=_short(alpha), beta=_short(beta))

    def _shiftable(self, load: Load, served: float, drawn: list[float]) -> Load:
        """Its forecast has the drawn shape around what the witness serves, which it can reach by shifting."""
        step = self._case.step_mw
        shape = np.array(drawn) * served / np.mean(drawn) - served
        # Rounding the running sum keeps the deviations' total at exactly 0.
        deviation = megawatts(np.diff(np.round(np.cumsum(shape) / step), prepend=0), step)
        up, down = (self._on_grid(mw[0]) if mw else 0.0 for mw in (load.shift_up, load.shift_down))
        return replace(
            load,
            forecast=tuple(np.round(served + deviation, 10).tolist()),
            p_max=math.inf,
            shift_up=tuple(np.maximum(-deviation, up).tolist()),
            shift_down=tuple(np.maximum(deviation, down).tolist()),
        )


def _on_a_grid(case: Problem) -> Problem:
    """Valve points are drawn on a grid, with finite limits. Loads are rounded to it later."""
    if not case.continuous:
        return case
    loads = tuple(load.without_response() if load.shiftable else load for load in case.loads)
    fitted = with_grid(
        replace(case, continuous=False, loads=loads, shortage_price=None, overload_price=None), None
    )
    return replace(case, step_mw=fitted.step_mw, generators=fitted.generators)


def _bare(case: Problem) -> Problem:
    """The case without what scenarios draw, and with its first step's loads rounded to the grid."""
    generators = (
        Generator(g.id, g.bus, g.p_min, g.p_max, g.constant, g.linear, g.quadratic, piecewise=g.piecewise)
        for g in case.generators
    )
    sizes = ((load, _on_grid(float(load.demand[0]), case.step_mw)) for load in case.loads)
    loads = (
        Load(load.id, load.bus, (mw,), p_min=(0.0,) if mw > 0 and not is_shunt(load.id) else None)
        for load, mw in sizes
        if mw
    )
    case = replace(case, horizon=1, discount=(1.0,), step_hours=None, step_weights=None, timestamps=None)
    return replace(case, generators=tuple(generators), loads=tuple(loads))


def _on_grid(mw: float, step_mw: float) -> float:
    return round(round(mw / step_mw) * step_mw, 10) + 0.0


def _short(value: float) -> float:
    return float(f"{value:.5g}")
