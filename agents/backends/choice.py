"""Picks the back end that the settings ask for."""

from deeds.agents.backends import rows_numpy
from deeds.agents.backends.interface import Backend


class NumpyBackend:
    name = "numpy"
    join_rows = staticmethod(rows_numpy.join_rows)


def choose_backend(name: str, slot: int = 0) -> Backend:
    """`slot` numbers the agents of one host, to spread them over its GPUs."""
    return NumpyBackend()
