"""The folder in which an owner and its agent meet. Each file in it has one writer."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.live.changes import Changes
from deeds.cases.live.stored import changes_from_dict
from deeds.cases.model.declaration import Device, declared
from deeds.cases.model.problem import KINDS, Problem
from deeds.cases.remarks import within
from deeds.cases.text import read_json

FORMAT = "deeds-feed/1"

UPDATE = "update.json"
"""The owner's watched file."""
QUEUED = "queued-*.json"
"""A file for each Python call, so that none is lost between two cycles. The agent deletes it once read."""
DEVICES, STATUS, SETPOINTS = "devices.json", "status.json", "setpoints.json"
"""The agent's."""


def bus_folder(feeds: Path, bus: int) -> Path:
    return feeds / f"bus-{bus}"


def write(path: Path, content: Mapping[str, Any]) -> None:
    """A field to a line, for people to read."""
    fields = {"format": FORMAT, **content}.items()
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in fields)
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read(path: Path, *required: str) -> dict[str, Any] | None:
    """One of the agent's files, or None if it has not written it."""
    try:
        data = read_json(path)
    except InputError:
        if not path.exists():
            return None
        raise
    if not isinstance(data, dict) or data.get("format") != FORMAT or not data.keys() >= set(required):
        raise InputError(f"{path} is not a {FORMAT} file as an agent writes it")
    return data


def accepted_updates(folder: Path) -> Changes:
    """All that the agent of this folder has accepted, as it applied to each step."""
    status = read(folder / STATUS, "changes")
    with within(folder / STATUS):
        return changes_from_dict(status["changes"]) if status else Changes()


def updates_in(feeds: Path | None, problem: Problem) -> Changes | None:
    """Those of all the buses that have a folder in `feeds`."""
    if feeds is None:
        return None
    folders = [folder for bus in problem.buses if (folder := bus_folder(feeds, bus)).is_dir()]
    if not folders:
        raise InputError(f"{feeds} holds no folder of a bus, such as {bus_folder(feeds, problem.buses[0])}")
    return sum(map(accepted_updates, folders), Changes())


def without_costs(own: Problem) -> Problem:
    def bare(device: Device) -> Device:
        costs = (
            f for f in declared(type(device)) if f.unit.startswith(("money", "rad")) or f.key == "piecewise"
        )
        return replace(device, **{field.name: field.default for field in costs})  # type: ignore[type-var]

    lists: dict[str, Any] = {kind.key: tuple(map(bare, getattr(own, kind.key))) for kind in KINDS}
    return replace(own, **lists)
