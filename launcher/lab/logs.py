"""Gathers the hosts' logs: on standard error under each host's name, or in a file each."""

import contextlib
import json
import re
import sys
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.protocol.logs import log


class Logs:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.level = "info" if folder and not log.shows("info") else log.level
        self._files: dict[str, Path] = {}

    def begin(self, sources: list[str]) -> None:
        """An earlier run's logs are replaced only once this one is sure to start."""
        if self._folder is None:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for source in sources:
                self._files[source] = self._folder / (re.sub(r"[^\w.@-]+", "_", source) + ".log")
                self._files[source].write_text("")
        except OSError as error:
            raise InputError(f"cannot write logs to {self._folder}: {error.strerror}") from None

    def write(self, source: str, text: str) -> None:
        with contextlib.suppress(OSError):  # A full disk must not stop the thread that drains the pipe.
            if file := self._files.get(source):
                with file.open("a", encoding="utf-8") as stream:
                    stream.write(f"{text}\n")
            else:
                sys.stderr.write(f"{_labelled(source, text)}\n")


def _labelled(source: str, text: str) -> str:
    if log.form != "json":
        return f"[{source}] {text}"
    with contextlib.suppress(ValueError, TypeError):
        return json.dumps({"source": source} | json.loads(text))
    return json.dumps({"source": source, "event": text})
