"""The central solve with actuals and events, against plain solves of each step's own network."""

from dataclasses import replace

import pytest

from deeds import Generator, Line, Load, Problem
from deeds.analysis.baseline import solve_centrally
from deeds.cases.live.changes import Changes, Event, Series

pytest.importorskip("highspy")

LINES = {"a": (1, 2), "b": (2, 3), "c": (1, 3), "d": (3, 4), "e": (1, 3)}
OUT = ((), ("c",), ("c", "d"), ("a", "b", "e"))
DEMAND = (60.0, 70.0, 50.0, 55.0)


def grid(demand, out=(), **terms):
    return Problem(
        "grid",
        len(demand),
        (1.0,) * len(demand),
        (1, 2, 3, 4),
        lines=tuple(Line(name, *ends, 0.1, 25.0) for name, ends in LINES.items() if name not in out),
        generators=tuple(Generator(f"g{bus}", bus, 0.0, 80.0, linear=3.0**bus) for bus in (1, 2, 3, 4)),
        loads=(Load("town", 3, demand), Load("farm", 4, (5.0,) * len(demand))),
        **terms,
    )


@pytest.mark.parametrize("terms", [{}, {"continuous": True}, {"continuous": True, "contingencies": ("e",)}])
def test_each_step_has_its_own_lines_and_islands(terms):
    events = tuple(Event(t, "lines", name, name in out) for t, out in enumerate(OUT) for name in LINES)
    actuals = Changes((Series("loads", "town", "forecast", 0, DEMAND),), events)
    whole = solve_centrally(grid((1.0,) * 4, **terms), actuals=actuals)
    steps = [
        solve_centrally(grid((mw,), out, **terms | ({"contingencies": ()} if "e" in out else {})))
        for mw, out in zip(DEMAND, OUT, strict=True)
    ]
    assert (whole.status, whole.welfare) == ("optimal", pytest.approx(sum(step.welfare for step in steps)))
    for name, flow in whole.flows.items():
        assert flow == pytest.approx([step.flows.get(name, [0])[0] for step in steps], abs=1e-6)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_trip_and_a_return_pass_a_ramp_that_holds_at_other_steps(continuous):
    problem = grid((75.0,) * 5, continuous=continuous)
    slow = Generator("slow", 3, 20.0, 80.0, ramp_up=10.0, ramp_down=10.0, initial=40.0)
    events = Changes(events=(Event(2, "generators", "slow", True), Event(3, "generators", "slow", False)))
    result = solve_centrally(replace(problem, generators=(*problem.generators, slow)), actuals=events)
    assert result.schedule.generators["slow"] == pytest.approx([50, 60, 0, 30, 40])
