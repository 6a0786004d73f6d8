"""A small continuous problem with every kind of device, and a valid schedule worked out by hand."""

from dataclasses import replace

from deeds.analysis.flows import imbalance, injections, line_flows
from deeds.analysis.result import Result, Schedule
from deeds.analysis.verify import welfare_and_cost
from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
from deeds.cases.readers.problem_json import problem_to_dict

TOWN = Problem(
    "town",
    2,
    (1.0, 1.0),
    (1, 2, 3),
    lines=(Line("a", 1, 2, 0.1, 30, emergency_limit=45), Line("b", 1, 2, 0.1, 30, emergency_limit=45)),
    generators=(Generator("coal", 1, 0, 100, linear=(10, 20)), Generator("wind", 2, 0, (8, 2))),
    loads=(
        Load("homes", 2, (30, 40), shift_up=(5, 5), shift_down=(5, 5), shift_cost=1),
        Load("isle", 3, (8, 8)),
    ),
    storage=(Storage("battery", 2, 10, 10, 6, charge_efficiency=0.8, linear=2),),
    links=(Link("cable", 1, 3, 0, 20, loss_factor=0.1, loss_fixed=1, linear=3),),
    step_minutes=30,
    contingencies=("a",),
    continuous=True,
    costs_per="hour",
)
BATTERY = {"charge": [10, 0], "discharge": [0, 8], "energy": [4, 0]}
BY_HAND = Schedule(
    {"coal": [55, 36], "wind": [0, 1]},
    {"homes": [35, 35], "isle": [8, 8]},
    {"battery": BATTERY},
    {"cable": [10, 10]},
)


def town(problem=TOWN, breaches=None, **changes):
    """The result that honestly reports the schedule, with these devices' entries changed."""
    schedule = Schedule(
        *({name: changes.get(name, row) for name, row in table.items()} for table in vars(BY_HAND).values())
    )
    welfare, cost = welfare_and_cost(problem, schedule)
    injection = injections(problem, schedule, breaches and breaches["shortage"])
    return Result(
        status="feasible",
        algorithm="by-hand",
        name=problem.name,
        welfare=welfare - (breaches["cost"] if breaches else 0),
        generation_cost=cost,
        schedule=schedule,
        flows=line_flows(problem, injection),
        imbalance_mw=imbalance(problem, injection),
        step_mw=problem.step_mw,
        breaches=breaches,
        problem=problem_to_dict(problem),
    )


def breached():
    """The problem with prices, and a result that is 1.8 MW short on the isle and 3 MW over on line b."""
    lines = tuple(replace(line, emergency_limit=42) for line in TOWN.lines)
    problem = replace(TOWN, lines=lines, shortage_price=1000, overload_price=100)
    overload = [{"line": "b", "outage": "a", "step": 1, "mw": 3.0}]
    breaches = {"shortage": {3: [0.0, 1.8]}, "overload": overload, "cost": (1800 + 300) / 2}
    return problem, town(problem, breaches, coal=[55, 34], cable=[10, 8])
