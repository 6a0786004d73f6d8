"""A run on this machine: the broker and a process per bus or area, on a free loopback port."""

import contextlib
import os
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from deeds.agents.algorithms import Passed
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError, RunError
from deeds.cases.model.problem import Problem
from deeds.launcher.environment import child_environment
from deeds.launcher.events import ALGORITHM_PICKLE, BROKER_PICKLE, INTERRUPT_FILE, read_event
from deeds.launcher.following import transcript_from
from deeds.launcher.head_start import supervisor_with
from deeds.launcher.interruption import Interruption
from deeds.launcher.preflight import output_path, problem_for, processes_for, require_room
from deeds.protocol.access import DEFAULT_TIMEOUT_S, Address
from deeds.protocol.logs import log
from deeds.protocol.messages.reports import Progress

if TYPE_CHECKING:
    from deeds.analysis.result import Result
    from deeds.broker.configuration import Transcript
    from deeds.launcher.live.job import LiveJob

DEFAULT_RESTARTS = 3
INTERIOR_ROOT = "deeds.agents.interior.root.search"
LIVE_MODULES = ["deeds.agents.live_area", INTERIOR_ROOT]
"""Any bus may become a root when a line trips, and no deadline should have to wait for its imports."""
SMALL_HEAP_FROM_BUSES = 500
SMALL_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**17), "MALLOC_TRIM_THRESHOLD_": str(2**19)}
"""glibc then returns large tables to the system once they are freed. A thousand heaps would keep them."""


def solve_locally(
    problem: Problem,
    settings: Settings,
    *,
    trace: str | os.PathLike[str] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    restarts: int = DEFAULT_RESTARTS,
    timeout: float = DEFAULT_TIMEOUT_S,
    interruption: Interruption | None = None,
    processes: int | None = None,
) -> "Result":
    """A checked result. No process outlives the call.

    Each process is restarted up to `restarts` times, and may be silent for `timeout` seconds.
    `processes` run the buses: by default one each, if they fit the machine.
    Raises InputError for a job that is refused, and RunError if the run breaks.
    """
    with LocalRun(
        problem, settings, trace=trace, restarts=restarts, timeout=timeout, processes=processes
    ) as run:
        return run.solve(on_progress, interruption=interruption)


class LocalRun:
    """Its processes live as long as the `with` block. Fault experiments use `address` and `pids`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        *,
        trace: str | os.PathLike[str] | None = None,
        restarts: int = DEFAULT_RESTARTS,
        timeout: float = DEFAULT_TIMEOUT_S,
        processes: int | None = None,
        is_live: bool = False,
    ) -> None:
        self._started_at, self._is_live = time.time(), is_live
        if type(restarts) is not int or restarts < 0:
            raise InputError(f"restarts must be a whole number from 0 up, not {restarts!r}")
        problem = problem_for(settings.algorithm, problem)
        self._processes = processes_for(len(problem.buses), processes)
        self._forks = self._processes or len(problem.buses)
        require_room(self._forks, settings.backend)
        self._trace = None if trace is None else str(output_path(trace).absolute())
        self._problem, self._settings, self._restarts, self._timeout = problem, settings, restarts, timeout
        self.pids: dict[str, int] = {}
        """The latest process of each name: "supervisor", "broker", and such as "bus-14" or "area-4"."""
        self._starts: Counter[str] = Counter()

    def __enter__(self) -> "LocalRun":
        heap = SMALL_HEAP if self._forks >= SMALL_HEAP_FROM_BUSES else {}
        with contextlib.ExitStack() as cleanup:
            self._supervisor = supervisor = supervisor_with(child_environment() | heap)
            cleanup.callback(supervisor.close)
            self.folder, self.address = supervisor.folder, Address(*supervisor.address)
            self.pids["supervisor"] = supervisor.process.pid
            self._prepare_supervisor()
            cleanup.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._supervisor.close()

    def solve(
        self,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        through: Address | None = None,
        encrypted: bool = False,
        interruption: Interruption | None = None,
    ) -> "Result":
        """The agents connect `through` a proxy of `address`, if one is given."""
        network = self._start(through, encrypted, tells_progress=on_progress is not None)

        from deeds.launcher.gather import completed, gather

        if interruption:
            interruption.allow(self.interrupt)
        transcript = self._with_early_restarts(transcript_from(self.events(), on_progress))
        return completed(gather(network, self._settings, transcript, self._started_at), self._problem)

    def operate(self, job: "LiveJob", *, through: Address | None = None, encrypted: bool = False) -> None:
        """Starts a live run. `events` then tells of its commits."""
        self._start(through, encrypted, job=job)

    def interrupt(self) -> None:
        (self.folder / INTERRUPT_FILE).touch()

    def events(self) -> Iterator[list[Any]]:
        assert self._supervisor.process.stdout
        for line in self._supervisor.process.stdout:
            match event := read_event(line):
                case ["started", name, pid]:
                    self.pids[name] = pid
                    self._starts[name] += 1
                case [kind, *_]:
                    self._supervisor.is_ending = kind in ("failed", "ended")
                    yield event
        raise RunError("the supervisor of the buses died")

    def _start(
        self,
        through: Address | None,
        encrypted: bool,
        tells_progress: bool = False,
        job: "LiveJob | None" = None,
    ) -> Problem:
        """Returns the public network."""
        # These imports take as long as the supervisor's, and now run beside them.
        from deeds.launcher.splitting import cut

        problem, broker = self._problem, through or self.address
        public, agents = cut(problem, self._settings, broker, self._timeout, encrypted, self._processes)
        if job:
            public, agents = job.bundles(public, agents)
        # Pickles spare each process the time and the memory that checking a file takes.
        files = {f"{bundle.name}.pickle": bundle for bundle in agents}
        try:
            for name, content in (*files.items(), (BROKER_PICKLE, public if job else public.configuration)):
                (self.folder / name).write_bytes(pickle.dumps(content))
            self._send_plan(list(files), tells_progress, job)
        except BrokenPipeError:
            raise RunError("the supervisor of the buses died at its start") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}; set TMPDIR") from None
        self._first_buses = {bundle.name: bundle.credentials.bus for bundle in agents}
        return public.network

    def _prepare_supervisor(self) -> None:
        # A root loads SciPy while all wait for it. A few forks can afford to have that done beforehand.
        early = [INTERIOR_ROOT] if self._processes and self._problem.continuous else []
        if isinstance(passed := self._settings.algorithm, Passed):
            (self.folder / ALGORITHM_PICKLE).write_bytes(passed.pickled)
        modules = LIVE_MODULES if self._is_live else early
        with contextlib.suppress(BrokenPipeError):  # Sending the plan reports that.
            self._supervisor.tell([self._settings.algorithm, self._forks, *modules])

    def _send_plan(self, bundles: list[str], tells_progress: bool, job: "LiveJob | None") -> None:
        broker = {"address": str(self.address), "listener": self._supervisor.listener, "trace": self._trace}
        plan = {
            "broker": broker | {"tells_progress": tells_progress} | (job.broker_role() if job else {}),
            "feeds": job and job.feeds,
            "bundles": bundles,
            "restarts": self._restarts,
            "logs": [log.level, log.form],
        }
        self._supervisor.tell(plan)

    def _with_early_restarts(self, transcript: "Transcript") -> "Transcript":
        """The broker knows nothing of a process that died before it joined."""
        from deeds.protocol.messages.control import Recovery

        recoveries = list(transcript.recoveries)
        for name, starts in self._starts.items():
            bus = self._first_buses.get(name)
            recovery = Recovery(cause="broker restarted" if bus is None else "agent restarted", bus=bus)
            known = sum(vars(other) == vars(recovery) for other in recoveries)
            recoveries += [recovery] * (starts - 1 - known)
        return replace(transcript, recoveries=tuple(recoveries))
