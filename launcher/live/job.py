"""A live run as whoever starts it holds it: its bundles, its journal, and the result that follows."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes
from deeds.cases.live.stored import changes_to_dict
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher.bundles import AgentBundle, BrokerBundle, LiveTerms
from deeds.launcher.live.entries import read_entries
from deeds.launcher.live.journal import Journal
from deeds.launcher.live.records import Record
from deeds.launcher.live.terms import Terms

if TYPE_CHECKING:
    from deeds.analysis.result import Result

_FREE_SETTINGS = "backend", "memory_mb"
"""They change no result."""


def live_terms(problem: Problem, settings: Settings, terms: Terms, changes: Changes) -> LiveTerms:
    """With the identity of the run: all that decides its steps, and nothing that differs between starts."""
    chosen = (f.name for f in fields(Settings) if getattr(settings, f.name) != f.default)
    flags = {name: getattr(settings, name) for name in chosen if name not in _FREE_SETTINGS}
    flags |= {"lookahead": terms.lookahead, "apply": terms.apply, "deadline": terms.deadline_s}
    if table := flags.get("network_table"):  # It may be too long for the journal's first line.
        flags["network_table"] = _digest(repr(table))
    identity = {"the problem": _digest(problem_to_dict(problem))}
    identity["the actuals or events"] = _digest(changes_to_dict(changes))
    identity |= {f"--{name.replace('_', '-')}": str(flags[name]) for name in flags}
    return LiveTerms(terms, identity, private_actuals=changes != changes.public())


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def live_bundles(
    broker: BrokerBundle, agents: list[AgentBundle], live: LiveTerms, changes: Changes
) -> tuple[BrokerBundle, list[AgentBundle]]:
    """Each process gets the actuals and events of its own devices alone."""

    def own(bundle: AgentBundle) -> Changes:
        return sum((changes.of(view.own) for view in bundle.area.buses), Changes())

    return replace(broker, live=live), [bundle._replace(actuals=own(bundle)) for bundle in agents]


def feeds_folder(path: str | os.PathLike[str] | None) -> str | None:
    """Made now, as an agent only logs a folder that it cannot use."""
    if path is None:
        return None
    folder = Path(path).expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder} for the feeds: {error.strerror}") from None
    return str(folder)


@dataclass
class LiveJob:
    problem: Problem
    settings: Settings
    live: LiveTerms
    changes: Changes | None
    """None for a broker that was started by hand, whose `problem` is only the public part."""
    journal: Path
    feeds: str | None = None
    """The folder of the owners' folders, as the agents' machine knows it."""
    is_on_request: bool = False
    started_at: float = field(default_factory=time.time)
    startup_s: float | None = None

    def broker_role(self) -> dict[str, object]:
        """Its fields of `BrokerRole`."""
        return {"journal": str(self.journal.absolute()), "is_on_request": self.is_on_request}

    def note_start(self) -> None:
        """The broker first tells of its journal once every process has joined."""
        if self.startup_s is None:
            self.startup_s = round(time.time() - self.started_at, 6)

    def open_journal(self) -> Journal:
        return Journal(self.journal, self.live.identity)

    @cached_property
    def _followed(self) -> Journal:
        return self.open_journal()

    def news(self) -> Iterator[Record]:
        """What has been committed since the last call."""
        return (entry.record for entry in read_entries(self._followed))

    def bundles(
        self, broker: BrokerBundle, agents: list[AgentBundle]
    ) -> tuple[BrokerBundle, list[AgentBundle]]:
        assert self.changes is not None
        return live_bundles(broker, agents, self.live, self.changes)

    def result(self, records: Iterator[Record] | None = None) -> "Result":
        """Of at least one record: by default, all that the journal holds."""
        from deeds.cases.split import public_part
        from deeds.launcher.live.results import finished, result_of

        records = records or (entry.record for entry in read_entries(self.open_journal()))
        network = public_part(self.problem)
        known = self.changes if self.live.private_actuals else Changes()
        result = result_of(network, self.settings, self.live.terms, records, self.started_at, known)
        result = replace(result, timing={"startup_s": self.startup_s or 0.0, **result.timing})
        return result if self.changes is None else finished(result, self.problem)
