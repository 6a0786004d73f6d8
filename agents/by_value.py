"""Carries an algorithm that a caller passed to the processes of a local run, through its private folder."""

import io
import linecache
import marshal
import pickle
import sys
from types import CodeType
from typing import Any

import cloudpickle

from deeds.cases.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.sources: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        """cloudpickle's own way with code drops the name of its file, which a traceback needs."""
        if isinstance(value, CodeType):
            self.sources.add(value.co_filename)
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def dumps(definition: object, name: str) -> bytes:
    """What a script or a notebook defines goes by value, with the source of its cells for tracebacks."""
    pickler = _Pickler(file := io.BytesIO())
    try:
        pickler.dump(definition)
    except Exception as error:
        raise InputError(
            f"the algorithm {name} cannot be copied to the processes of the buses: {error}; "
            "it may use no open file, lock or connection that was made outside `solve`"
        ) from error
    # A cell has no file, and so no time of modification.
    cells = {
        cell: kept for cell in pickler.sources if (kept := linecache.cache.get(cell, ()))[1:2] == (None,)
    }
    return pickle.dumps((file.getvalue(), cells, sys.path))


def loads(pickled: bytes) -> object:
    definition, cells, path = pickle.loads(pickled)
    linecache.cache.update(cells)
    sys.path += [entry for entry in path if entry not in sys.path]  # Such as a notebook's own folder.
    try:
        return pickle.loads(definition)
    except Exception as error:
        raise InputError(
            f"the algorithm cannot be loaded in another process: {type(error).__name__}: {error}"
        ) from error
