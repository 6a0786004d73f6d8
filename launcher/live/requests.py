"""How a Python caller asks a local run's broker for the next solve: a file in the run's private folder."""

import json
from pathlib import Path
from typing import NamedTuple

_FILE = "request"


class Request(NamedTuple):
    first: int
    """The step to solve from. So a broker that restarts cannot obey one request twice."""
    lines: dict[str, bool]
    """Whether each line that changes there is in service."""


def write_request(folder: Path, request: Request) -> None:
    (draft := folder / f"{_FILE}.draft").write_text(json.dumps(request), encoding="utf-8")
    draft.replace(folder / _FILE)


def read_request(folder: Path) -> Request | None:
    try:
        return Request(*json.loads((folder / _FILE).read_bytes()))
    except OSError:
        return None
