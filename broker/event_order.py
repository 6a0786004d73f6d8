"""Finds each traced message among the events of its sender and of its receiver.

A link keeps its order, so its n-th message is its n-th send and its n-th take. The three reach the broker at
different times, so they are matched at the end of a solve, in a file.
"""

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from deeds.protocol.events import REPORTED, SENT, TAKEN, actors

ORDER = np.dtype([("sent_event", "<u4"), ("taken_event", "<u4"), ("ready_s", "<f8"), ("end_s", "<f8")])
Ints = NDArray[np.int64]
_CHUNK = 2**16


class EventOrder:
    """`links` has a row of sender, receiver and count for each link, in order. `file` is empty."""

    def __init__(self, links: Ints, file: IO[bytes]) -> None:
        self._buses = np.unique(links[:, :2])
        self._codes = self._code(links[:, 0], links[:, 1])
        self._ends = np.cumsum(links[:, 2])
        starts, count = self._ends - links[:, 2], int(self._ends[-1])
        self._next = {SENT: starts.copy(), TAKEN: starts.copy()}
        self._next_row = starts
        self._next_event, self._end_s = np.ones_like(self._buses), np.zeros(len(self._buses))
        # Written out, as a full disk under a mapped file would kill the process.
        for start in range(0, count, _CHUNK):
            file.write(bytes(ORDER.itemsize * min(_CHUNK, count - start)))
        file.flush()
        self._by_link = np.memmap(file, ORDER, "r+", shape=count)

    def add(self, events: NDArray[Any]) -> None:
        """Those that fit no message are dropped: they come from a peer."""
        reports = events[(events["kind"] == REPORTED) & np.isin(events["sender"], self._buses)]
        np.maximum.at(self._end_s, self._bus(reports["sender"]), reports["clock"])
        codes = self._code(events["sender"], events["receiver"])
        known = np.isin(codes, self._codes) & np.isin(events["kind"], (SENT, TAKEN))
        events, links = events[known], np.searchsorted(self._codes, codes[known])
        numbers = _counted(self._bus(actors(events)), self._next_event)
        for kind, column in ((SENT, "sent_event"), (TAKEN, "taken_event")):
            which = np.flatnonzero(events["kind"] == kind)
            places = _counted(links[which], self._next[kind])
            fits = places < self._ends[links[which]]
            self._by_link[column][places[fits]] = numbers[which[fits]]
            if kind == TAKEN:
                self._by_link["ready_s"][places[fits]] = events["clock"][which[fits]]

    @property
    def is_complete(self) -> bool:
        """False if the run broke before every process had sent its last events."""
        return np.array_equal(self._next[SENT], self._ends)

    def of_next(self, senders: Ints, receivers: Ints) -> NDArray[Any]:
        """For the trace's next rows, once all events are in."""
        links = np.searchsorted(self._codes, self._code(senders, receivers))
        order = np.array(self._by_link[_counted(links, self._next_row)])
        order["end_s"] = self._end_s[self._bus(receivers)]
        return order

    def _bus(self, numbers: Ints) -> Ints:
        return np.minimum(np.searchsorted(self._buses, numbers), len(self._buses) - 1)

    def _code(self, senders: Ints, receivers: Ints) -> Ints:
        """One number for each link, in the links' order, and -1 if an end is unknown."""
        here, there = self._bus(senders), self._bus(receivers)
        known = (self._buses[here] == senders) & (self._buses[there] == receivers)
        return np.where(known, here * len(self._buses) + there, -1)


def _counted(keys: Ints, counters: Ints) -> Ints:
    """For each key in turn, its counter, which then goes up by one."""
    order = np.argsort(keys, kind="stable")
    ordered, values = keys[order], np.empty_like(keys)
    values[order] = counters[ordered] + np.arange(len(keys)) - np.searchsorted(ordered, ordered)
    counters += np.bincount(keys, minlength=len(counters))
    return values
