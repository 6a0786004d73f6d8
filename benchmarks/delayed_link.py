"""The network model against a really delayed link.

Each problem is solved twice, with a process per bus. The first run has no delay, and predicts `network_s`.
In the second, every agent reaches the broker through a proxy on loopback that holds each byte for half the
latency in each direction, so a message's two hops take the whole. Its `solve_s` is the measured time. The
proxy can limit only a bus's whole connection, so bandwidth is checked where the tree is a chain, and a bus
uses one link at a time. The model gives each bus a core of its own, and leaves out the time that relaying
takes, so this needs a quiet machine.
"""

import math
from dataclasses import replace
from typing import Any

from benchmarks.findings import Findings, Options, Table
from benchmarks.reference import HELD, problem_sources
from benchmarks.unreliable_link import UnreliableLink
from deeds.agents.settings import Settings
from deeds.cases.errors import RunError
from deeds.cases.loading import load
from deeds.launcher.local import LocalRun, solve_locally

BATTERY_DAY = HELD.parents[1] / "tests/data/battery-day.json"
RUNS = (
    ("ieee14", Settings(latency_ms=10)),
    ("ieee14", Settings(latency_ms=25)),
    (HELD / "ring4.json", Settings(algorithm="r-deeds", latency_ms=25)),
    (HELD / "ring4.json", Settings(algorithm="r-deeds", latency_ms=10, bandwidth_mbps=0.25)),
    (BATTERY_DAY, Settings(algorithm="admm", latency_ms=25)),
    (HELD / "days/day30-1.json", Settings(latency_ms=10)),
)


def measure(options: Options) -> Findings:
    runs = (
        [(source, Settings(latency_ms=25)) for source in problem_sources(options)]
        if options.problems
        else RUNS
    )
    if options.quick:
        runs = [("ieee5", Settings(latency_ms=2, gap=0.1))]
    data = [_run(*run) for run in runs]
    header = (
        "problem",
        "algorithm",
        "latency, ms",
        "Mbit/s",
        "no delay, s",
        "predicted, s",
        "measured, s",
        "error",
    )
    rows = [[*row.values(), f"{row['network_s'] / row['delayed_s'] - 1:+.1%}"] for row in data]
    return Findings([Table("", header, rows)], data)


def _run(source: Any, settings: Settings) -> dict[str, Any]:
    problem = load(source)
    modelled = solve_locally(problem, settings)
    hop_s, mbps = (settings.latency_ms or 0) / 2e3, settings.bandwidth_mbps or math.inf
    with (
        LocalRun(problem, replace(settings, latency_ms=None, bandwidth_mbps=None)) as run,
        UnreliableLink(run.address, hop_s=hop_s, mbps=mbps) as link,
    ):
        delayed = run.solve(through=link.address)
    if delayed.recoveries or delayed.messages["by_link"] != modelled.messages["by_link"]:
        raise RunError(f"{problem.name}: the delayed run sent other messages")
    return {
        "problem": problem.name,
        "algorithm": settings.algorithm,
        "latency_ms": settings.latency_ms,
        "bandwidth_mbps": settings.bandwidth_mbps,
        "solve_s": modelled.timing["solve_s"],
        "network_s": modelled.timing["network_s"],
        "delayed_s": delayed.timing["solve_s"],
    }
