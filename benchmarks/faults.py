"""Seeded fault runs.

Each run solves a small problem with real processes whose connections pass through a proxy, and meets one
fault at a drawn byte of its traffic. A kill is SIGKILL. A stalled link passes nothing for 3 s. A severed one
loses what it held and cannot reconnect for 3 s. For 3 s, a slow host runs a fiftieth of the time, and a
delay adds 50 ± 20 ms in each direction. Odd seeds use CurveZMQ. A run is right if its schedule, figures,
prices and bytes by link equal the undisturbed run's, bit for bit. One that lasts 180 s counts as a hang.
"""

import random
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from benchmarks.fault_runs import FAULTS, HANG_S, differences, disturbed, undisturbed
from benchmarks.findings import Findings, Options, Table
from benchmarks.reference import HELD
from deeds.agents.settings import Settings
from deeds.analysis.result import Result
from deeds.cases.errors import RunError
from deeds.cases.loading import load
from deeds.protocol.logs import log

RUNS = 105
JOBS = (
    (HELD / "ring4.json", "deeds"),
    ("ieee5", "r-deeds"),
    ("ieee14", "p-deeds"),
)
OUTCOMES = ("right", "wrong", "broke", "hung")


def measure(options: Options) -> Findings:
    log.configure("error", "text")
    runs, seconds, jobs = (3, 0.5, JOBS[:1]) if options.quick else (RUNS, 3.0, JOBS)
    calm = [undisturbed(load(source), Settings(algorithm=algorithm)) for source, algorithm in jobs]
    data = []
    for seed in range(runs):
        job, fault = calm[seed % len(calm)], FAULTS[seed % len(FAULTS)]
        strike = partial(disturbed, job, fault, seed=seed, seconds=seconds)
        run = attempt(seed, strike, partial(differences, job.result))
        data.append({"problem": job.problem.name, "fault": fault} | run)
    caption = ", ".join(f"`{job.problem.name}` by {job.settings.algorithm}" for job in calm) + ", in turn:"
    return Findings([outcomes(caption, FAULTS, data)], data)


def outcomes(caption: str, faults: Sequence[str], data: list[dict[str, Any]]) -> Table:
    groups = {fault: [run for run in data if run["fault"] == fault] for fault in faults} | {"all": data}
    rows = [
        [
            fault,
            len(group),
            *(sum(run["outcome"] == outcome for run in group) for outcome in OUTCOMES),
            sum(run["recoveries"] for run in group),
            max(run["seconds"] for run in group),
        ]
        for fault, group in groups.items()
        if group
    ]
    return Table(caption, ("fault", "runs", *OUTCOMES, "recoveries", "longest, s"), rows)


def attempt(
    seed: int, strike: Callable[[float], Result], compare: Callable[[Result], list[str]]
) -> dict[str, Any]:
    """`strike` makes a run with a fault at the point that the seed draws."""
    point, started = random.Random(f"point {seed}").random(), time.monotonic()
    try:
        result = strike(point)
        detail, recoveries = ", ".join(compare(result)), len(result.recoveries)
        outcome = "wrong" if detail else "right"
    except RunError as error:
        outcome = "hung" if time.monotonic() - started >= HANG_S else "broke"
        detail, recoveries = str(error), 0
    run = {"seed": seed, "point": round(point, 4), "seconds": round(time.monotonic() - started, 2)}
    return run | {"outcome": outcome, "detail": detail, "recoveries": recoveries}
