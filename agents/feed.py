"""The agent's side of a feed: it takes its owner's updates from a folder, and writes its set-points there.

Nothing that happens to the folder may end the run, so every failure is logged instead.
"""

import contextlib
import hashlib
import json
import os
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.live import folder as files
from deeds.cases.live.changes import NO_CHANGES, Changes
from deeds.cases.live.checks import require_valid
from deeds.cases.live.stored import changes_from_dict, changes_to_dict
from deeds.cases.live.updates import updated
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.text import decode, parse_json
from deeds.protocol.logs import log

_MOST_BYTES = 16 * limits.MIB
_KEPT_REFUSALS = 20


class _Written(NamedTuple):
    time_ns: int
    name: str
    content: bytes
    failure: str = ""

    @property
    def version(self) -> str:
        """The time alone would miss a file that is rewritten within a tick of the clock."""
        return f"{self.time_ns} {hashlib.sha256(self.content + self.failure.encode()).hexdigest()[:16]}"


def _read(path: Path) -> _Written:
    """The time and the content are of one file, also if it is replaced meanwhile."""
    found = path.stat()
    if not stat.S_ISREG(found.st_mode):  # Opening a pipe would block.
        return _Written(found.st_mtime_ns, path.name, b"", "this is not a plain file")
    try:
        with path.open("rb") as file:
            content, time_ns = file.read(_MOST_BYTES + 1), os.fstat(file.fileno()).st_mtime_ns
    except PermissionError:
        return _Written(found.st_mtime_ns, path.name, b"", "the agent may not read this file")
    too_large = f"the file is larger than the limit of {_MOST_BYTES // limits.MIB} MiB"
    return _Written(time_ns, path.name, content, too_large * (len(content) > _MOST_BYTES))


class Feed:
    """`own` holds the bus's devices over the whole horizon. Steps count from 0."""

    def __init__(self, folder: Path, own: Problem) -> None:
        self._folder, self._own, self._bus = folder, own, own.buses[0]
        self._changes = NO_CHANGES
        self._status: dict[str, Any] = {}
        """Empty until it is opened."""
        self._failures: set[str] = set()

    def poll(self, step: int) -> Changes:
        """Every good update so far. New ones apply from `step` on, which is about to be planned."""
        self._open(step)
        seen: dict[str, str] = self._status["seen"]
        found = self._waiting()
        if fresh := [file for file in found if seen.get(file.name) != file.version]:
            for file in fresh:
                self._take(file, step)
            self._status["seen"] = {file.name: file.version for file in found}
            # Saved before it is used, so that a restart plans with the same data.
            self._save()
        for file in (file for file in found if file.name != files.UPDATE):
            with self._logging_failure():
                (self._folder / file.name).unlink()
        return self._changes

    def publish(
        self,
        first: int,
        schedule: Mapping[str, Mapping[str, Any]],
        prices: Sequence[float] | None,
        source: str,
    ) -> None:
        """The steps that were just applied: the bus's part of a result's schedule, and its prices."""
        rows = [row for table in schedule.values() for row in table.values()]
        series = [row["energy"] if isinstance(row, Mapping) else row for row in rows]
        steps = max(map(len, [*series, [0.0] if prices is None else prices]))
        self._open(first + steps)
        head = {"bus": self._bus, "step": first + 1, "steps": steps, "horizon": self._own.horizon}
        tables = {kind: _floats(table) for kind, table in schedule.items() if table}
        price = None if prices is None else _floats(prices)
        self._write(files.SETPOINTS, head | {"source": source, "price": price} | tables)

    def _open(self, step: int) -> None:
        """Takes up what it had accepted before a restart, but nothing of an earlier run."""
        if self._status:
            return
        devices = problem_to_dict(files.without_costs(self._own))
        digest = hashlib.sha256(json.dumps(devices).encode()).hexdigest()[:16]
        self._status = {"bus": self._bus, "accepted": 0, "refused": [], "devices": digest, "seen": {}}
        with self._logging_failure():
            if step == 0 and (self._folder / files.SETPOINTS).exists():
                for name in (files.STATUS, files.SETPOINTS):
                    (self._folder / name).unlink(missing_ok=True)
            earlier = files.read(self._folder / files.STATUS, *self._status, "changes")
            kept = {key: (earlier or self._status)[key] for key in self._status}
            alike = all(type(kept[key]) is type(blank) for key, blank in self._status.items())
            if earlier and alike and earlier["devices"] == digest:
                require_valid(self._own, changes := changes_from_dict(earlier["changes"]))
                self._changes, self._status = changes, kept
        self._write(files.DEVICES, {"problem": devices})
        self._save()

    def _waiting(self) -> list[_Written]:
        """The owner's files, the oldest first."""
        found = []
        with self._logging_failure():
            for path in (self._folder / files.UPDATE, *self._folder.glob(files.QUEUED)):
                with contextlib.suppress(FileNotFoundError):
                    found.append(_read(path))
        return sorted(found)

    def _take(self, file: _Written, step: int) -> None:
        try:
            if file.failure:
                raise InputError(file.failure)
            self._changes = updated(self._own, self._changes, parse_json(decode(file.content)), step)
        except InputError as error:
            refusal = {"file": file.name, "step": step + 1, "cause": str(error)}
            self._status["refused"] = [*self._status["refused"], refusal][-_KEPT_REFUSALS:]
            log.warning("update refused; the last good one stays", bus=self._bus, **refusal)
        else:
            self._status["accepted"] += 1
            log.info("update accepted", bus=self._bus, file=file.name, step=step + 1)

    def _save(self) -> None:
        self._write(files.STATUS, self._status | {"changes": changes_to_dict(self._changes)})

    def _write(self, name: str, content: Mapping[str, Any]) -> None:
        with self._logging_failure():
            self._folder.mkdir(parents=True, exist_ok=True)
            files.write(self._folder / name, content)

    @contextlib.contextmanager
    def _logging_failure(self) -> Iterator[None]:
        """Each cause once, as it would otherwise come at every step."""
        try:
            yield
        except (InputError, OSError) as error:
            if str(error) not in self._failures:
                self._failures.add(str(error))
                log.warning("the owner's folder cannot be used", bus=self._bus, cause=str(error))


def _floats(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _floats(entry) for key, entry in value.items()}
    return [float(entry) + 0.0 for entry in value]
