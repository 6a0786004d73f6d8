"""The paper's experiment: a minute at full load, then the schedule, under two sizes of forecast error."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from deeds.analysis.breaches import shortage_of
from deeds.analysis.extras import require_extra
from deeds.analysis.figures import forecast, total
from deeds.analysis.flows import Injection, injections
from deeds.analysis.frequency.machines import Machine, default_machines, plain_injections
from deeds.analysis.frequency.study import Run, Study, digest
from deeds.analysis.operation import actuals_of
from deeds.analysis.result import Result, Schedule
from deeds.analysis.shapes import positive, require
from deeds.analysis.verify import as_solved, coverage_faults, faults_of
from deeds.cases.errors import InputError, RunError
from deeds.cases.live.changes import Changes, outages_in_words
from deeds.cases.live.outlook import turned_out
from deeds.cases.loading import load
from deeds.cases.model.network import island_buses
from deeds.cases.model.problem import Floats, Line, Problem
from deeds.cases.remarks import some

LEAD_IN_S = 60.0
ERROR_SCALES = (1.0, 2.0)
LONGEST_S = 4 * 3600.0
SHORTENED_STEP_S = 60.0


@dataclass(frozen=True, kw_only=True)
class Conditions:
    seed: int = 0
    limit_hz: float = 0.1
    nominal_hz: float = 60.0
    step_seconds: float | None = None
    """Between set-points. By default, the problem's own step, if the replay then fits in LONGEST_S."""
    time_step_s: float = 0.5
    """Of the integration."""

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**53, self.seed, "the seed", "a whole number from 0 up")
        positive(self.limit_hz, "the limit")
        positive(self.nominal_hz, "the nominal frequency")
        if self.step_seconds is not None:
            positive(self.step_seconds, "the seconds between set-points")


@dataclass(frozen=True)
class _Dispatch:
    schedule: Schedule
    injection: Injection
    """Of every kind of device, and of any priced shortage."""


def simulate(
    problem: Problem,
    result: Result,
    solve: Callable[[Problem], Result],
    conditions: Conditions | None = None,
    machines: Mapping[str, Machine] | None = None,
    actuals: Changes | None = None,
) -> Study:
    """`solve` finds the plain dispatch, at full load. A run that collapses raises RunError.

    `actuals` replace those that a live result records.
    """
    conditions = conditions or Conditions()
    if problem.continuous and result.problem and not result.continuous:
        problem = load(problem, step=result.step_mw, continuous=False)
    problem = as_solved(problem, result)
    machines = default_machines(problem) if machines is None else machines
    schedule = _schedule_of(problem, result)
    actuals = actuals_of(result.operation) if actuals is None else actuals
    faults, problem = faults_of(problem, result, actuals), turned_out(problem, actuals)
    own = _Dispatch(schedule, injections(problem, schedule, shortage_of(result.breaches)))
    times, shortened = _times(problem, conditions)
    islands, notes = _islands(problem, machines)
    if others := plain_injections(problem, machines):
        notes.append(f"these follow their set-points, with no inertia or governor: {some(others)}")
    if outages := outages_in_words(actuals, problem.horizon):
        notes.append(f"outages move set-points, but no breaker opens in the replay: {some(outages, 3)}")
    require_extra("simulate", "andes")
    plain, note = _plain_dispatch(problem, solve)
    # Every run uses the same draws, so that runs differ by their dispatch and the errors' size alone.
    draws = np.random.default_rng(conditions.seed).standard_normal((len(problem.loads), problem.horizon))
    replay = _Replay(problem, islands, machines, conditions, times, plain or own, draws)
    dispatches = [(True, own)] + ([(False, plain)] if plain else [])
    full = forecast(problem)
    idle = [0.0] * problem.horizon
    return Study(
        name=problem.name,
        schedule_digest=digest(schedule),
        seed=conditions.seed,
        nominal_hz=conditions.nominal_hz,
        limit_hz=conditions.limit_hz,
        step_seconds=float(np.diff(times[1:]).mean()),
        full_load_mw=idle if full is None else full.tolist(),
        served_load_mw=total(schedule.loads).tolist() or idle,
        notes=shortened + notes + note,
        faults=faults + ["it breaks balance or line limits, at a price"] * bool(result.breaches),
        machines={name: asdict(machine) for name, machine in machines.items()},
        runs=[run for is_own, dispatch in dispatches for run in replay.runs(dispatch, is_own)],
    )


def _times(problem: Problem, conditions: Conditions) -> tuple[Floats, list[str]]:
    """Of the set-points, the lead-in's two included, and a note if the problem's own steps are too long."""
    seconds, notes = (3600 * problem.hours).round(6), []
    if conditions.step_seconds is not None:
        seconds = np.full(problem.horizon, conditions.step_seconds)
    elif LEAD_IN_S + seconds.sum() > LONGEST_S:
        seconds = np.minimum(seconds, SHORTENED_STEP_S)
        notes = [f"each step is replayed in {SHORTENED_STEP_S:g} s, so its ramps are steeper than scheduled"]
    times = np.append(0.0, LEAD_IN_S + np.append(0.0, seconds.cumsum()))
    if times[-1] > LONGEST_S:
        raise InputError(
            f"the replay would last {times[-1]:,.0f} s, past the limit of {LONGEST_S:,.0f} s; "
            "shorten its steps with --step-seconds"
        )
    return times, notes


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
) -> tuple[_Dispatch | None, list[str]]:
    """Economic dispatch at full load. Where only demand response makes a schedule possible, a looser one."""
    full = replace(load(problem, demand_response=False), shortage_price=None, overload_price=None)
    if schedule := solve(full).schedule:
        return _Dispatch(schedule, injections(full, schedule)), []
    free = replace(
        full,
        contingencies=(),
        lines=tuple(
            Line(x.id, x.from_bus, x.to_bus, x.reactance, shift_degrees=x.shift_degrees) for x in full.lines
        ),
        generators=tuple(
            replace(unit, ramp_up=math.inf, ramp_down=math.inf, prohibited=()) for unit in full.generators
        ),
    )
    if schedule := solve(free).schedule:
        return _Dispatch(schedule, injections(free, schedule)), [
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
    start: _Dispatch
    """Its first step is held through the lead-in."""
    draws: Floats

    def runs(self, dispatch: _Dispatch, demand_response: bool) -> list[Run]:
        if min(self.problem.discount) < 1:
            return [self._run(dispatch, demand_response, scale) for scale in ERROR_SCALES]
        without_errors = self._run(dispatch, demand_response, ERROR_SCALES[0])
        return [replace(without_errors, error_scale=scale) for scale in ERROR_SCALES]

    def _demand(self, dispatch: _Dispatch, error_scale: float) -> dict[int, Floats]:
        """By bus and step: what everything but the machines draws."""
        demand = {bus: -mw for bus, mw in dispatch.injection.items()}
        for unit in self.problem.generators:
            if unit.id in self.machines:
                demand[unit.bus] += dispatch.schedule.generators[unit.id]
        sigma = error_scale * (1 - np.array(self.problem.discount))
        for consumer, draw in zip(self.problem.loads, self.draws, strict=True):
            demand[consumer.bus] += sigma * np.sqrt(np.abs(dispatch.schedule.loads[consumer.id])) * draw
        return demand

    def _run(self, dispatch: _Dispatch, demand_response: bool, error_scale: float) -> Run:
        from deeds.analysis.frequency.dynamics import SetPoints, speed_deviation

        first, outputs = self.start.schedule.generators, dispatch.schedule.generators
        held, demand = self._demand(self.start, 0), self._demand(dispatch, error_scale)
        plan = SetPoints(
            self.times_s,
            {name: np.append([first[name][0]] * 2, outputs[name]) for name in self.machines},
            {bus: np.append([held[bus][0]] * 2, mw) for bus, mw in demand.items()},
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
