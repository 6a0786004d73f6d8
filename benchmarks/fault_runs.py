"""One local run with one fault, injected at a chosen point of its traffic."""

import contextlib
import os
import random
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.unreliable_link import UnreliableLink
from deeds.agents.settings import Settings
from deeds.analysis.result import Result
from deeds.cases.model.problem import Problem
from deeds.launcher.local import LocalRun
from deeds.protocol.access import Address

FAULTS = (
    "agent killed",
    "root killed",
    "broker killed",
    "link stalled",
    "link severed",
    "slow host",
    "delay with jitter",
)
HANG_S = 180.0
Work = Callable[[LocalRun, Address, bool], Result]
"""Takes a run to its result, through a proxy at that address, and encrypted or not."""


def _solve(run: LocalRun, through: Address, encrypted: bool) -> Result:
    return run.solve(through=through, encrypted=encrypted)


@dataclass(frozen=True)
class Undisturbed:
    problem: Problem
    settings: Settings
    result: Result
    carried: int
    """The bytes that the run moves, by which a point of it is named."""
    work: Work


def undisturbed(problem: Problem, settings: Settings, work: Work = _solve) -> Undisturbed:
    with LocalRun(problem, settings) as run, UnreliableLink(run.address) as link:
        result = work(run, link.address, False)
    # Heartbeats vary from run to run, and a point past the end would strike nothing.
    carried = link.carried - result.messages["heartbeats"]["wire_bytes"]
    return Undisturbed(problem, settings, result, carried, work)


def disturbed(calm: Undisturbed, fault: str, point: float, seed: int, seconds: float) -> Result:
    """`point` runs from 0 to 1, and a lasting fault takes `seconds`. A hang is ended, as a RunError."""
    with LocalRun(calm.problem, calm.settings) as run, UnreliableLink(run.address, seed) as link:
        over = threading.Event()

        def strike() -> None:
            buses = [
                row["bus"] for row in calm.result.agents if fault != "root killed" or row["parent"] is None
            ]
            victim = "broker" if fault == "broker killed" else f"bus-{random.Random(seed).choice(buses)}"
            while victim not in run.pids and not over.wait(0.01):
                pass
            if fault.endswith("killed"):
                os.kill(run.pids[victim], signal.SIGKILL)
            elif fault == "slow host":
                threading.Thread(target=_throttle, args=(run.pids[victim], seconds, over)).start()
            elif fault == "delay with jitter":
                link.delay(seconds, delay_s=0.05, jitter_s=0.02)
            else:
                (link.stall if fault == "link stalled" else link.sever)(seconds)

        link.strike_at, link.strike = int(0.95 * point * calm.carried), strike
        watchdog = threading.Timer(HANG_S, os.kill, (run.pids["supervisor"], signal.SIGTERM))
        watchdog.start()
        try:
            result = calm.work(run, link.address, seed % 2 == 1)
        finally:
            watchdog.cancel()
            over.set()
        if link.strike is not None:
            raise AssertionError("the run ended before its fault")
        return result


def differences(calm: Result, result: Result) -> list[str]:
    """All that must be the same, bit for bit, whatever happened on the way."""
    fields = ("status", "schedule", "welfare", "generation_cost", "bound", "prices", "flows")
    counts = ("count", "bytes", "by_link")

    def figures(run: Result) -> dict[str, object]:
        traffic = {name: run.messages[name] for name in counts}
        traffic["by_link"] = [
            (row["sender"], row["receiver"], row["bytes"]) for row in run.messages["by_link"]
        ]
        return {name: getattr(run, name) for name in fields} | traffic

    return [name for name, value in figures(result).items() if value != figures(calm)[name]]


def _throttle(pid: int, seconds: float, over: threading.Event) -> None:
    """Lets the process run a fiftieth of the time."""
    end = time.monotonic() + seconds
    with contextlib.suppress(ProcessLookupError):
        while time.monotonic() < end and not over.is_set():
            os.kill(pid, signal.SIGSTOP)
            if not over.wait(0.245):
                os.kill(pid, signal.SIGCONT)
                over.wait(0.005)
