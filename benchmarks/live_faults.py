"""Seeded fault runs of live dispatch.

Each run operates four buses over eight steps with real processes. The wind falls short of its forecast, a
unit and two lines trip, and one bus is an island for two steps. The runs take turns among three jobs: with a
battery and a load that shifts, applying one step or three, and on the MW grid by R-DEEDS. An agent or the
broker gets SIGKILL, or links are severed for 0.5 s, at a drawn byte of the traffic. The launcher gets
SIGKILL at a drawn moment of a drawn cycle, and its command is run again at once. A run is right if each step
was applied once, and if its schedule, prices, flows and every cycle's plan equal the undisturbed run's, bit
for bit.
"""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.faults import attempt, outcomes
from benchmarks.findings import Findings, Options
from benchmarks.live_fault_runs import FAULTS, differences, disturbed, undisturbed
from benchmarks.live_jobs import written
from deeds.protocol.logs import log

RUNS = 60
JOBS = (
    (False, "--lookahead 4"),
    (False, "--lookahead 5 --apply 3"),
    (True, "--lookahead 2 --algorithm r-deeds"),
)


def measure(options: Options) -> Findings:
    log.configure("error", "text")
    runs, jobs = (len(FAULTS), JOBS[:1]) if options.quick else (RUNS, JOBS)
    with tempfile.TemporaryDirectory() as folder:
        cases = [undisturbed([*written(Path(folder), on_grid), *flags.split()]) for on_grid, flags in jobs]
        data = []
        for seed in range(runs):
            case, fault = cases[seed % len(cases)], FAULTS[seed % len(FAULTS)]
            strike = partial(disturbed, case, fault, seed=seed, seconds=0.5)
            run = attempt(seed, strike, partial(differences, case.calm.result))
            data.append({"job": jobs[seed % len(jobs)][1], "fault": fault} | run)
    return Findings([outcomes("", FAULTS, data)], data)
