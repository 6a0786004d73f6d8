"""Small live runs with surprises, as the words that follow `deeds operate`."""

import json
from pathlib import Path
from typing import Any

from deeds.cases.model.problem import Generator, Line, Load, Problem, Storage
from deeds.cases.readers.problem_json import problem_to_dict

ACTUALS = "step,wind\n1,30\n2,35\n3,12\n4,8\n5,30\n6,25\n7,20\n8,15\n"
"""Steps 3 and 4 have less wind than was forecast."""
EVENTS = "step,id,event\n3,1-3,out\n5,3-4,out\n6,1-3,back\n7,3-4,back\n7,gas,out\n"
"""Bus 4 is an island at steps 5 and 6."""


def town(on_grid: bool = False) -> Problem:
    """Four buses over eight hours, with ramps. Off the grid it also has a battery and a load that shifts."""
    ends = (1, 2), (2, 3), (1, 3), (3, 4)
    shift: dict[str, Any] = {} if on_grid else {"shift_up": 5.0, "shift_down": 5.0, "shift_cost": 1.0}
    battery = Storage("battery", 4, charge_max=8, discharge_max=8, energy_max=20, energy_initial=10)
    return Problem(
        name="town",
        horizon=8,
        step_minutes=60,
        step_mw=1,
        discount=(1.0,) * 8,
        continuous=not on_grid,
        buses=(1, 2, 3, 4),
        lines=tuple(Line(f"{a}-{b}", a, b, reactance=0.1, limit=70) for a, b in ends),
        generators=(
            Generator(
                "coal", 1, p_min=0, p_max=70, linear=20, quadratic=0.1, ramp_up=25, ramp_down=25, initial=15
            ),
            Generator("wind", 2, p_min=0, p_max=(30, 35, 35, 30, 30, 25, 20, 15), linear=0),
            Generator("gas", 3, p_min=0, p_max=30, linear=45, quadratic=0.1),
            Generator("diesel", 4, p_min=0, p_max=15, linear=80, quadratic=0.1),
        ),
        loads=(
            Load("city", 3, forecast=(35, 40, 50, 60, 60, 55, 45, 40), **shift),
            Load("village", 4, forecast=(6, 7, 9, 10, 12, 11, 8, 6)),
        ),
        storage=() if on_grid else (battery,),
    )


def written(folder: Path, on_grid: bool = False) -> list[str]:
    """Writes the town with its actuals and events, and returns the words that name them."""
    problem = folder / f"town{'-grid' * on_grid}.json"
    problem.write_text(json.dumps(problem_to_dict(town(on_grid))), encoding="utf-8")
    (actuals := folder / "actuals.csv").write_text(ACTUALS, encoding="utf-8")
    (events := folder / "events.csv").write_text(EVENTS, encoding="utf-8")
    return [str(problem), "--actuals", str(actuals), "--events", str(events)]
