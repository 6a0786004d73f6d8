"""What `operate`, `launch` and `broker` share in a live run: the journal's place, the table, and the end."""

import contextlib
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from deeds.analysis.words import counted
from deeds.cases.errors import DeedsError
from deeds.launcher.commands.change_options import change_files
from deeds.launcher.commands.run_options import conclude
from deeds.launcher.following import until_ended
from deeds.launcher.live.job import LiveJob
from deeds.launcher.live.journal import SUFFIX
from deeds.launcher.live.records import Record
from deeds.launcher.live.terminal import CycleTable
from deeds.launcher.preflight import input_files, output_path


@contextlib.contextmanager
def journal_from(arguments: Namespace, out: Path | None, trace: Path | None) -> Iterator[Path]:
    """Checked like the other outputs. Without one of them, it goes with the run."""
    inputs = [*input_files(arguments), *(Path(file).expanduser() for file in change_files(arguments))]
    for path in filter(None, (out, trace)):
        output_path(path, *inputs)
    if arguments.journal or out:
        yield output_path(arguments.journal or f"{out}{SUFFIX}", out, trace, *inputs)
        return
    with tempfile.TemporaryDirectory(prefix="deeds-") as folder:
        yield Path(folder, "journal")


class Conductor:
    """Shows a live run's cycles and writes its result. A journal of another run is refused at once."""

    def __init__(self, job: LiveJob, out: Path | None, keeps_journal: bool) -> None:
        self._job, self._out, self._keeps_journal = job, out, keeps_journal
        self._table, self._applied = CycleTable(job.problem, job.live.terms), 0
        self._breached: set[int] = set()
        """The cycles that broke a limit which the user had not priced."""
        for record in job.news():
            self._count(record)
            self._table.skip(record)
        if self._applied:
            print(f"note: resuming after step {self._applied:,}, from {job.journal}", file=sys.stderr)

    def show_news(self) -> None:
        self._job.note_start()
        for record in self._job.news():
            self._count(record)
            self._table.show(record)

    def follow(self, events: Iterable[list[Any]]) -> None:
        for event in until_ended(events):
            if event[0] == "committed":
                self.show_news()

    def conduct(self, work: Callable[[], None]) -> int:
        """Runs `work`, and returns the exit status. After Ctrl-C, the result holds the steps so far."""
        self._table.open()
        try:
            try:
                work()
            finally:
                self.show_news()
        except KeyboardInterrupt:
            if not self._applied:
                raise KeyboardInterrupt("interrupted before the first step") from None
        except DeedsError:
            self._advise()
            raise
        finally:
            self._job.open_journal().remove_if_empty()
        status = conclude(self._job.result(), self._out)
        if self._breached:
            text = (
                f"{counted(len(self._breached), 'cycle')} broke a limit of the problem; the result lists how"
            )
            print(f"warning: {text}", file=sys.stderr)
        self._advise()
        return status

    def clear_up(self) -> None:
        """Once the result is safe, and no process of the run could need the journal."""
        if self._is_finished and not self._keeps_journal:
            self._job.open_journal().remove()

    @property
    def _is_finished(self) -> bool:
        return self._applied == self._job.problem.horizon

    def _count(self, record: Record) -> None:
        self._applied, problem = record.first + record.steps, self._job.problem
        is_short = record.shortage_mw and not problem.shortage_price
        if is_short or (record.overload_mw and not problem.overload_price) or record.unmet:
            self._breached.add(record.cycle)

    def _advise(self) -> None:
        if self._applied and not self._is_finished and (self._out or self._keeps_journal):
            kept = f"{self._job.journal} holds {counted(self._applied, 'applied step')}"
            print(f"note: {kept}; the same command resumes the run", file=sys.stderr)
