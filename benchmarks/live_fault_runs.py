"""One live run with one fault. The faults are those of a single solve, and a killed launcher."""

import argparse
import contextlib
import os
import random
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import fault_runs
from benchmarks.fault_runs import HANG_S, Undisturbed
from deeds.analysis.result import Result, read_result
from deeds.cases.errors import RunError
from deeds.cases.remarks import Notice
from deeds.launcher.commands import operate
from deeds.launcher.commands.live_options import live_from
from deeds.launcher.commands.problem_options import problem_from
from deeds.launcher.commands.run_options import settings_from
from deeds.launcher.environment import python_module
from deeds.launcher.following import until_ended
from deeds.launcher.live.job import LiveJob
from deeds.launcher.live.journal import SUFFIX
from deeds.launcher.local import LocalRun
from deeds.protocol.access import Address

LAUNCHER_KILLED = "launcher killed"
FAULTS = ("agent killed", "root killed", "broker killed", LAUNCHER_KILLED, "link severed")


@dataclass(frozen=True)
class LiveCase:
    words: Sequence[str]
    """What follows `deeds operate`."""
    calm: Undisturbed


def undisturbed(words: Sequence[str]) -> LiveCase:
    operate.add_arguments(parser := argparse.ArgumentParser())
    arguments = parser.parse_args(words)
    problem = problem_from(arguments)
    settings = settings_from(arguments, problem)
    with warnings.catch_warnings(action="ignore", category=Notice):
        live = live_from(arguments, problem, settings)

    def work(run: LocalRun, through: Address, encrypted: bool) -> Result:
        assert live
        with tempfile.TemporaryDirectory() as folder:
            job = LiveJob(problem, settings, *live, Path(folder, "journal"))
            run.operate(job, through=through, encrypted=encrypted)
            seen = [record for _ in until_ended(run.events()) for record in job.news()]
            steps = [step for record in seen for step in range(record.first, record.first + record.steps)]
            if steps != list(range(problem.horizon)):
                raise RunError(f"the steps applied were {steps}")
            return job.result()

    return LiveCase(words, fault_runs.undisturbed(problem, settings, work))


def disturbed(case: LiveCase, fault: str, point: float, seed: int, seconds: float) -> Result:
    if fault != LAUNCHER_KILLED:
        return fault_runs.disturbed(case.calm, fault, point, seed, seconds)
    assert case.calm.result.operation
    cycles = case.calm.result.operation["cycles"]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        with _operating(case.words, out) as first:
            for _ in zip(range(1 + int(point * (len(cycles) - 1))), _rows(first), strict=False):
                pass
            time.sleep(random.Random(seed).random() * min(cycle["seconds"] for cycle in cycles))
        journal, kept = Path(f"{out}{SUFFIX}"), Path(folder, "kept")
        if out.exists():
            assert point > 0.01, "the run ended before its fault"
            return disturbed(case, fault, point / 2, seed, seconds)
        os.link(journal, kept)  # The second run deletes the journal at its end.
        before = kept.read_bytes()
        with _operating(case.words, out) as second:
            resumed_at = [int(row[0]) for row in _rows(second)][:1]
            if second.wait(HANG_S):
                raise RunError(f"the second run ended with status {second.returncode}")
        if not kept.read_bytes().startswith(before) or journal.exists():
            raise RunError(f"the second run, from cycle {resumed_at}, did not go on with the journal")
        return read_result(out)


def differences(calm: Result, result: Result) -> list[str]:
    """All that must be the same, bit for bit. The messages are not, since a fault has the tree built anew."""

    def figures(run: Result) -> dict[str, object]:
        assert run.operation
        cycles = [(c["step"], c["steps"], c["source"], c.get("plan")) for c in run.operation["cycles"]]
        fields = "status", "schedule", "welfare", "generation_cost", "prices", "flows", "breaches"
        return {name: getattr(run, name) for name in fields} | {"cycles": cycles}

    return [name for name, value in figures(result).items() if value != figures(calm)[name]]


@contextlib.contextmanager
def _operating(words: Sequence[str], out: Path) -> Iterator["subprocess.Popen[str]"]:
    """Killed when the block ends."""
    command = python_module("deeds.launcher.cli", "operate", *words, "--out", str(out))
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def _rows(process: "subprocess.Popen[str]") -> Iterator[list[str]]:
    assert process.stdout
    return (words for line in process.stdout if (words := line.split()) and words[0].isdecimal())
