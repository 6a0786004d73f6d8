"""Live dispatch from Python."""

import contextlib
import weakref
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deeds.agents.settings import Settings, settings_of
from deeds.analysis.result import Result
from deeds.cases.errors import InputError, RunError
from deeds.cases.live.owner import Owner, bus_folder
from deeds.cases.live.reading import read_changes
from deeds.cases.loading import FilePath, Source, load
from deeds.cases.remarks import quoted, suggestion
from deeds.cases.spreadsheets.sources import TableLike
from deeds.cases.view import own_parts
from deeds.launcher.following import until_ended
from deeds.launcher.live.job import LiveJob, feeds_folder, live_terms
from deeds.launcher.live.records import Record
from deeds.launcher.live.requests import Request, write_request
from deeds.launcher.live.terms import terms_of
from deeds.launcher.local import DEFAULT_RESTARTS, LocalRun
from deeds.launcher.network_table import with_network_table
from deeds.launcher.preflight import files_of, output_path, problem_for
from deeds.protocol.access import DEFAULT_TIMEOUT_S

if TYPE_CHECKING:
    from deeds.algorithm import Algorithm


@dataclass(frozen=True, kw_only=True)
class Step:
    """What was applied at one step. The devices' figures are in MW, by id."""

    number: int
    """From 1, as is `cycle`."""
    cycle: int
    source: str
    """`plan`; `deadline`, for the best schedule by then; or `last_plan`."""
    generators: dict[str, float]
    loads: dict[str, float]
    storage: dict[str, dict[str, float]]
    """Each with `charge`, `discharge`, and `energy` in MWh at the step's end."""
    links: dict[str, float]
    prices: dict[int, float]
    """By bus. Empty if the algorithm gives none."""
    shortage: dict[int, float]
    """By bus, the MW that were missing, where any were. A surplus that was dumped is negative."""
    seconds: float
    """Of the solve that planned it."""


class LiveRun:
    """An iterator over the steps, from `operate`. A cycle starts only when its first step is asked for.

    Its processes end after the last step, on `close`, and at the end of a `with` block.
    """

    def __init__(
        self, job: LiveJob, local: LocalRun, processes: contextlib.ExitStack, is_traced: bool
    ) -> None:
        self._job, self._local, self._is_traced = job, local, is_traced
        self._end_processes = weakref.finalize(self, processes.close)
        self._records = list(job.news())
        self._steps: deque[Step] = deque()
        self._lines: dict[str, bool] = {}
        self._result: Result | None = None
        self._homes = {device.id: own for _, own in own_parts(job.problem) for device in own.devices}

    def __enter__(self) -> "LiveRun":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __iter__(self) -> "LiveRun":
        return self

    def __next__(self) -> Step:
        if not self._steps and self._is_running:
            try:
                self._solve()
            except BaseException:
                self._end_processes()
                self._job.open_journal().remove_if_empty()
                raise
        if self._applied == self._job.problem.horizon:
            self.close()
        if not self._steps:
            raise StopIteration
        return self._steps.popleft()

    def update(self, id: str, *, step: int | None = None, **values: Any) -> None:
        """Tell a device's own agent of new values, as `Owner.update` does. The next cycle uses them."""
        if not isinstance(id, str) or id not in self._homes:
            hint = suggestion(str(id), self._homes)
            if any(line.id == id for line in self._job.problem.lines):
                hint = "; for a line, use take_out and put_back"
            raise InputError(f"there is no device {quoted(id)}{hint}")
        assert self._job.feeds
        own = self._homes[id]
        if self._takes_changes():
            Owner(bus_folder(Path(self._job.feeds), own.buses[0]), own).update(id, step=step, **values)

    def take_out(self, line: str) -> None:
        """From the next cycle on, the line carries neither power nor messages."""
        self._set_line(line, in_service=False)

    def put_back(self, line: str) -> None:
        self._set_line(line, in_service=True)

    @property
    def result(self) -> Result:
        """Of all that has been applied. Before the last step it is `interrupted`."""
        if not self._records:
            raise RunError("no step has been applied")
        if self._result is None:
            self._result = self._job.result(iter(self._records))
        return self._result

    def close(self) -> None:
        """Ends the processes. `result` keeps what was applied."""
        try:
            if self._end_processes.alive and self._is_traced:  # The broker writes the trace as it ends.
                self._local.interrupt()
                with contextlib.suppress(KeyboardInterrupt):
                    deque(until_ended(self._local.events()), maxlen=0)
        finally:
            self._end_processes()
            self._job.open_journal().remove_if_empty()

    @property
    def _applied(self) -> int:
        return self._records[-1].first + self._records[-1].steps if self._records else 0

    @property
    def _is_running(self) -> bool:
        return self._end_processes.alive and self._applied < self._job.problem.horizon

    def _takes_changes(self) -> bool:
        """After the last cycle a change is dropped, so that a loop need not treat the last steps apart."""
        if not self._is_running and self._applied < self._job.problem.horizon:
            raise RunError("the run has been closed")
        return self._is_running

    def _set_line(self, line: str, in_service: bool) -> None:
        known = [each.id for each in self._job.problem.lines]
        if line not in known:
            hint = suggestion(str(line), known)
            if isinstance(line, str) and line in self._homes:
                hint = f"; for a device, use update({line!r}, available={in_service})"
            raise InputError(f"there is no line {quoted(line)}{hint}")
        if self._takes_changes():
            self._lines[line] = in_service

    def _solve(self) -> None:
        # If the run has broken meanwhile, its folder is gone, and the events say why.
        with contextlib.suppress(FileNotFoundError):
            write_request(self._local.folder, Request(self._applied, self._lines))
        for event in until_ended(self._local.events()):
            self._job.note_start()
            if event[0] == "committed" and (news := list(self._job.news())):
                self._records += news
                self._steps.extend(step for record in news for step in _steps_of(record))
                self._lines, self._result = {}, None
                return
        raise RunError("the broker ended before the last step")


def operate(
    problem: Source,
    *,
    lookahead: int,
    apply: int = 1,
    actuals: TableLike | Sequence[TableLike] | None = None,
    events: TableLike | Sequence[TableLike] | None = None,
    deadline: float | None = None,
    period: float | None = None,
    feeds: FilePath | None = None,
    journal: FilePath | None = None,
    algorithm: "str | Algorithm" = Settings.algorithm,
    options: Mapping[str, Any] | None = None,
    network_table: TableLike | None = None,
    trace: FilePath | None = None,
    restarts: int = DEFAULT_RESTARTS,
    timeout: float = DEFAULT_TIMEOUT_S,
    processes: int | None = None,
    **others: Any,
) -> LiveRun:
    """Start live dispatch on this machine, as `deeds operate` does with the flags of these names.

    `others` are the further keywords of `solve`. With a `journal` that holds steps, the run goes on after
    them. Raises `InputError` for bad input, and the iterator raises `RunError` if the run breaks.
    """
    how = {field.name: others.pop(field.name) for field in fields(Settings) if field.name in others}
    settings = settings_of(algorithm, options, **how)
    tables = [
        t for given in (actuals, events) for t in (given if isinstance(given, list | tuple) else [given])
    ]
    inputs = files_of(problem, *tables, network_table, *others.values())
    trace = None if trace is None else output_path(trace, *inputs)
    kept = None if journal is None else output_path(journal, trace, *inputs)
    loaded = load(problem, **others)
    minutes = loaded.step_minutes if others.get("storage") is not None else others.get("step_minutes")
    base: dict[str, Any] = others | {"forecast": None, "step_minutes": minutes}
    bare = partial(load, problem, **base)
    loaded = problem_for(settings.algorithm, loaded, must_be_continuous=bool(others.get("continuous")))
    settings = with_network_table(settings, network_table, loaded)
    changes = read_changes(
        loaded, actuals, events, without_forecast=None if others.get("forecast") is None else bare
    )
    terms = terms_of(loaded, settings, changes, lookahead, apply, deadline, period)
    live = live_terms(loaded, settings, terms, changes)
    local = LocalRun(
        loaded, settings, trace=trace, restarts=restarts, timeout=timeout, processes=processes, is_live=True
    )
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(local)
        folder = feeds_folder(local.folder / "feeds" if feeds is None else feeds)
        job = LiveJob(loaded, settings, live, changes, kept or local.folder / "journal", folder, True)
        run = LiveRun(job, local, cleanup.pop_all(), is_traced=trace is not None)
    try:
        local.operate(job)
    except BaseException:
        run._end_processes()
        raise
    return run


def _steps_of(record: Record) -> list[Step]:
    schedule, prices = record.schedule(), record.prices() or {}
    return [
        Step(
            number=record.first + t + 1,
            cycle=record.cycle + 1,
            source=record.source,
            generators={name: mw[t] for name, mw in schedule.generators.items()},
            loads={name: mw[t] for name, mw in schedule.loads.items()},
            storage={
                name: {key: row[t] for key, row in rows.items()} for name, rows in schedule.storage.items()
            },
            links={name: mw[t] for name, mw in schedule.links.items()},
            prices={bus: row[t] for bus, row in prices.items()},
            shortage={int(bus): mw.item(t) for bus, mw in record.shortage.items() if mw[t]},
            seconds=record.seconds,
        )
        for t in range(record.steps)
    ]
