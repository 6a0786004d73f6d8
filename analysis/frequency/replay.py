"""The paper's experiment: a minute at full load, then the schedule, under two sizes of forecast error."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from deeds.analysis.extras import require_extra
from deeds.analysis.figures import forecast, total
from deeds.analysis.frequency.machines import Machine, default_machines
from deeds.analysis.frequency.study import Run, Study, digest
from deeds.analysis.result import Result, Schedule
from deeds.analysis.shapes import positive, require
from deeds.analysis.verify import coverage_faults, verify
from deeds.cases.errors import InputError, RunError
from deeds.cases.loading import load
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Floats, Line, Problem

LEAD_IN_S = 60.0
ERROR_SCALES = (1.0, 2.0)
LONGEST_S = 4 * 3600.0


@dataclass(frozen=True, kw_only=True)
class Conditions:
    seed: int = 0
    limit_hz: float = 0.1
    nominal_hz: float = 60.0
    step_seconds: float | None = None
    """Between set-points. By default, the problem's own step."""
    time_step_s: float = 0.5
    """Of the integration."""

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**53, self.seed, "the seed", "a whole number from 0 up")
        positive(self.limit_hz, "the limit")
        positive(self.nominal_hz, "the nominal frequency")
        if self.step_seconds is not None:
            positive(self.step_seconds, "the seconds between set-points")


def simulate(
    problem: Problem,
    result: Result,
    solve: Callable[[Problem], Result],
    conditions: Conditions | None = None,
    machines: Mapping[str, Machine] | None = None,
) -> Study:
    """`solve` finds the plain dispatch, at full load. A run that collapses raises RunError."""
    conditions = conditions or Conditions()
    machines = default_machines(problem) if machines is None else machines
    schedule = _schedule_of(problem, result)
    interval = conditions.step_seconds or 60 * problem.step_minutes
    times = np.append(0.0, LEAD_IN_S + interval * np.arange(problem.horizon + 1))
    if times[-1] > LONGEST_S:
        raise InputError(
            f"the replay would last {times[-1]:,.0f} s, past the limit of {LONGEST_S:,.0f} s; "
            "shorten its steps with --step-seconds"
        )
    islands, notes = _islands(problem, machines)
    require_extra("simulate", "andes")
    plain, note = _plain_dispatch(replace(problem, step_mw=result.step_mw or problem.step_mw), solve)
    # Every run uses the same draws, so that runs differ by their dispatch and the errors' size alone.
    draws = np.random.default_rng(conditions.seed).standard_normal((len(problem.loads), problem.horizon))
    replay = _Replay(problem, islands, machines, conditions, times, plain or schedule, draws)
    dispatches = [(True, schedule)] + ([(False, plain)] if plain else [])
    full = forecast(problem)
    idle = [0.0] * problem.horizon
    return Study(
        name=problem.name,
        schedule_digest=digest(schedule),
        seed=conditions.seed,
        nominal_hz=conditions.nominal_hz,
        limit_hz=conditions.limit_hz,
        step_seconds=interval,
        full_load_mw=idle if full is None else full.tolist(),
        served_load_mw=total(schedule.loads).tolist() or idle,
        notes=notes + note,
        faults=verify(problem, result),
        machines={name: asdict(machine) for name, machine in machines.items()},
        runs=[replay.run(mw, own, scale) for own, mw in dispatches for scale in ERROR_SCALES],
    )


def _schedule_of(problem: Problem, result: Result) -> Schedule:
    if result.schedule is None:
        raise InputError(f"there is no schedule to replay: the result's status is {result.status}")
    if faults := coverage_faults(problem, result):
        raise InputError(f"the result is not for this problem: {faults[0]}")
    return result.schedule


def _islands(problem: Problem, machines: Mapping[str, Machine]) -> tuple[list[Problem], list[str]]:
    """The islands that have a machine, and so a frequency, and notes on the loaded ones that have not."""
    islands, notes = [], []
    for buses in island_buses(problem):
        inside = set(buses)
        island = replace(
            problem,
            buses=buses,
            lines=tuple(line for line in problem.lines if line.from_bus in inside),
            generators=tuple(unit for unit in problem.generators if unit.bus in inside),
            loads=tuple(unit for unit in problem.loads if unit.bus in inside),
        )
        if any(unit.id in machines for unit in island.generators):
            islands.append(island)
        elif island.loads:
            notes.append(f"the island of bus {buses[0]} has no dispatchable generator and is not simulated")
    if not islands:
        raise InputError("there is no frequency to simulate: the problem has no dispatchable generator")
    return islands, notes


def _plain_dispatch(
    problem: Problem, solve: Callable[[Problem], Result]
) -> tuple[Schedule | None, list[str]]:
    """Economic dispatch at full load. Where only demand response makes a schedule possible, a looser one."""
    full = load(problem, step=problem.step_mw, demand_response=False)
    if schedule := solve(full).schedule:
        return schedule, []
    free = replace(
        full,
        lines=tuple(
            Line(x.id, x.from_bus, x.to_bus, x.reactance, shift_degrees=x.shift_degrees) for x in full.lines
        ),
        generators=tuple(
            replace(unit, ramp_up=math.inf, ramp_down=math.inf, prohibited=()) for unit in full.generators
        ),
    )
    if schedule := solve(free).schedule:
        return schedule, [
            "no valid dispatch serves the full load; this one ignores line limits, ramps and zones"
        ]
    return None, [
        "the generators cannot serve the full load, so the replay starts from the schedule's first step"
    ]


@dataclass(frozen=True)
class _Replay:
    problem: Problem
    islands: list[Problem]
    machines: Mapping[str, Machine]
    conditions: Conditions
    times_s: Floats
    start: Schedule
    """Its first step is held through the lead-in."""
    draws: Floats

    def run(self, schedule: Schedule, demand_response: bool, error_scale: float) -> Run:
        from deeds.analysis.frequency.dynamics import SetPoints, speed_deviation

        sigma = error_scale * (1 - np.array(self.problem.discount))
        loads = {
            unit.id: schedule.loads[unit.id] + sigma * np.sqrt(np.abs(schedule.loads[unit.id])) * draw
            for unit, draw in zip(self.problem.loads, self.draws, strict=True)
        }
        plan = SetPoints(
            self.times_s,
            {
                name: np.append(self.start.generators[name][:1] * 2, mw)
                for name, mw in schedule.generators.items()
            },
            {name: np.append(self.start.loads[name][:1] * 2, mw) for name, mw in loads.items()},
        )
        nominal, end = self.conditions.nominal_hz, self.times_s[-1]
        blank = Run(
            demand_response=demand_response,
            error_scale=error_scale,
            largest_deviation_hz=0,
            time_s=[],
            frequency_hz=[],
        )
        step = min(self.conditions.time_step_s, float(np.diff(self.times_s).min()) / 10)
        try:
            curves = [speed_deviation(island, self.machines, plan, nominal, step) for island in self.islands]
        except RunError as error:
            raise RunError(f"{error} ({blank.dispatch}, {blank.errors})") from None
        # The stored curve follows whichever island is furthest from nominal.
        times = np.linspace(0, end, min(math.ceil(end), 4000) + 1)
        sampled = np.array([np.interp(times, *curve) for curve in curves])
        worst = sampled[np.abs(sampled).argmax(axis=0), np.arange(len(times))]
        return replace(
            blank,
            largest_deviation_hz=nominal * max(float(np.abs(deviation).max()) for _, deviation in curves),
            time_s=times.round(3).tolist(),
            frequency_hz=(nominal * (1 + worst)).round(5).tolist(),
        )
