"""Carries an algorithm that a caller passed to the processes of a local run, through its private folder."""

import linecache
import pickle
import sys

import cloudpickle

from deeds.cases.errors import InputError


def dumps(definition: object, name: str) -> bytes:
    """What a script or a notebook defines goes by value, with the notebook's source for tracebacks."""
    cells = {file: lines for file, lines in linecache.cache.items() if len(lines) == 4 and lines[1] is None}
    try:
        return pickle.dumps((cloudpickle.dumps(definition), cells, sys.path))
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
