"""The actuals and events of a live deployment, which its first container shares out."""

import json
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.cases.live.changes import Changes
from deeds.cases.live.stored import changes_from_dict, changes_to_dict
from deeds.cases.remarks import within
from deeds.cases.text import read_json

FORMAT = "deeds-changes/1"


def changes_text(changes: Changes) -> str:
    return json.dumps({"format": FORMAT} | changes_to_dict(changes)) + "\n"


def read_changes_file(path: Path) -> Changes:
    data = read_json(path)
    with within(path):
        if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
            raise InputError(f"this is not a {FORMAT} file from `deeds compose`")
        return changes_from_dict(data)
