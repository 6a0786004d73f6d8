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
    def reducer_override(self, value: Any) -> Any:
        """cloudpickle's own way with code drops the name of its file, which a traceback needs."""
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def dumps(definition: object, name: str) -> bytes:
    """What a script or a notebook defines goes by value, with the notebook's source for tracebacks."""
    cells = {cell: lines for cell, lines in linecache.cache.items() if len(lines) == 4 and lines[1] is None}
    try:
        _Pickler(file := io.BytesIO()).dump(definition)
        return pickle.dumps((file.getvalue(), cells, sys.path))
    except Exception as error:
        raise InputError(
            f"the algorithm {name} cannot be copied to the processes of the buses: {error}; "
            "it may use no open file, lock or connection that was made outside `solve`"
        ) from error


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
