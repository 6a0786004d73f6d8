"""The owner's side of a feed. It needs only the bus's folder, and never reaches the launcher."""

import json
import os
import secrets
import time
from pathlib import Path
from typing import Any

from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.live import folder as files
from deeds.cases.live.changes import NO_CHANGES
from deeds.cases.live.folder import bus_folder
from deeds.cases.live.updates import updated
from deeds.cases.model.problem import Problem
from deeds.cases.readers.problem_json import problem_from_dict

__all__ = ["Owner", "bus_folder"]

_POLL_S = 0.02


class Owner:
    """Feeds one bus's agent and reads its set-points, through a folder such as `feeds/bus-4`.

    `own` holds the bus's devices. Without it they are read from the folder, once the agent has started.
    """

    def __init__(self, folder: str | os.PathLike[str], own: Problem | None = None) -> None:
        self.folder, self._own = Path(folder), own

    def update(self, id: str, *, step: int | None = None, **fields: Any) -> None:
        """Give a device new values, such as `p_max=[40, 35]`, `forecast=12.5` or `available=False`.

        They start at `step`, counted from 1, or else at the next step that is planned. One number holds to
        the end. Raises `InputError` for an update that does not fit the device, and then sends nothing.
        """
        entry = {"id": id, "step": step} | {key: _plain(value) for key, value in fields.items()}
        if own := self._own or self._devices():
            updated(own, NO_CHANGES, entry, 0)
        try:
            text = json.dumps(entry, allow_nan=False, default=_listed)
            self.folder.mkdir(parents=True, exist_ok=True)
        except (TypeError, ValueError) as error:
            raise InputError(f"an update holds finite numbers and lists of them: {error}") from None
        except OSError as error:
            raise InputError(f"cannot make the folder {self.folder}: {error.strerror}") from None
        name = files.QUEUED.replace("*", f"{time.time_ns():020}-{secrets.token_hex(4)}")
        write_atomically(self.folder / name, text)

    def setpoints(self) -> dict[str, Any] | None:
        """The content of `setpoints.json`: what was applied last. None before the first step."""
        return files.read(self.folder / files.SETPOINTS, "step", "steps")

    def wait(self, step: int, timeout: float | None = None) -> dict[str, Any]:
        """The set-points, once this step or a later one is applied. Raises `TimeoutError` after `timeout`."""
        started = time.monotonic()
        while not ((found := self.setpoints()) and found["step"] + found["steps"] > step):
            if found and step > found.get("horizon", step):
                raise InputError(f"there is no step {step}: the last is {found['horizon']}")
            if timeout is not None and time.monotonic() - started > timeout:
                raise TimeoutError(f"step {step} was not applied within {timeout:g} s")
            time.sleep(_POLL_S)
        return found

    def refusals(self) -> list[dict[str, Any]]:
        """The latest updates that the agent refused, each with its `file`, `step` and `cause`."""
        return list((files.read(self.folder / files.STATUS, "refused") or {"refused": []})["refused"])

    def _devices(self) -> Problem | None:
        found = files.read(self.folder / files.DEVICES, "problem")
        return problem_from_dict(found["problem"]) if found else None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else list(value)
