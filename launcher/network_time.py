"""The time that a traced run would take on a given network, by the model that agents use."""

import os
import sys
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby
from operator import attrgetter

import numpy as np

from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.loading import Source, load
from deeds.cases.remarks import notify, some
from deeds.cases.spreadsheets.sources import TableLike
from deeds.launcher.network_table import with_network_table
from deeds.launcher.traces import Row, read_trace
from deeds.protocol.network_model import BusLag, NetworkModel


@dataclass
class NetworkTime:
    """Sums over the solves of a live run."""

    seconds: float = 0.0
    without_delay: float = 0.0
    by_round: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """When the last message of each round arrives. Of a live run, the latest over its solves."""
    is_estimate: bool = False
    links: set[tuple[int, int]] = field(default_factory=set)


def network_time(
    trace: str | os.PathLike[str],
    *,
    latency_ms: float | None = None,
    bandwidth_mbps: float | None = None,
    network_table: TableLike | None = None,
    problem: Source | None = None,
) -> float:
    """The `timing["network_s"]` that the traced run would have had with these keywords of `solve`.

    `problem` is needed only if the table names buses or lines. A trace without the order of events, such as
    one from an earlier release, gives an estimate and a `Notice`.
    """
    settings = Settings(latency_ms=latency_ms, bandwidth_mbps=bandwidth_mbps)
    settings = with_network_table(settings, network_table, None if problem is None else load(problem))
    return replay(trace, settings).seconds


def replay(trace: str | os.PathLike[str], settings: Settings) -> NetworkTime:
    network, time = settings.network() or NetworkModel(None, None, None), NetworkTime()
    has_clocks, solves = False, set()
    counted = (row for row in read_trace(trace) if not row.repeated)
    for solve, group in groupby(counted, attrgetter("solve")):
        if solve in solves:
            raise InputError(f"{trace}: the rows of solve {solve} are not together; sort by that column")
        solves.add(solve)
        rest, buses = iter(group), _Buses(network, time)
        rows = chain([first := next(rest)], rest)
        if first.sent_event:
            if fault := _in_stated_order(rows, buses):
                raise InputError(f"{trace}: {fault}; the network's time needs every row, as it was written")
        else:
            _in_order_of_clocks(rows, buses)
            time.is_estimate = True
        has_clocks |= any(buses.clocks.values())
        time.seconds += max(clock + buses[bus].seconds for bus, clock in buses.clocks.items())
        time.without_delay += max(buses.clocks.values())
    if time.is_estimate and not has_clocks:
        raise InputError(f"{trace}: the network's time needs the column clock_s, which this trace lacks")
    if time.is_estimate:
        notify(
            f"{trace} does not say in which order each bus sent and took its messages (sent_event, "
            "taken_event), so the network's time is an estimate, in the order of clock_s"
        )
    if unused := [f"{a} to {b}" for a, b in network.by_link if a <= b and (a, b) not in time.links]:
        notify(f"the table has links on which {trace} has no message: {some(unused)}")
    return time


class _Buses(dict[int, BusLag]):
    def __init__(self, network: NetworkModel, time: NetworkTime) -> None:
        self._network, self._time = network, time
        self.clocks: dict[int, float] = defaultdict(float)

    def __missing__(self, bus: int) -> BusLag:
        return self.setdefault(bus, BusLag(bus, self._network))

    def send(self, sender: int, receiver: int, sweep: int, size: int, clock: float) -> float:
        lag, time = self[sender].send(receiver, clock, size), self._time
        self.clocks[sender] = max(self.clocks[sender], clock)
        time.by_round[sweep] = max(time.by_round[sweep], clock + lag)
        time.links.add((sender, receiver))
        return lag

    def take(self, bus: int, ready: float, clock: float, lag: float) -> None:
        self[bus].take(ready, clock, lag)
        self.clocks[bus] = max(self.clocks[bus], clock)


def _in_stated_order(rows: Iterable[Row], buses: _Buses) -> str | None:
    """Keeps only the rows whose turn has not come. Returns what is wrong with them, if anything."""
    waiting: dict[tuple[int, int], Row] = {}
    lags: dict[tuple[int, int], float] = {}
    turns: dict[int, int] = defaultdict(lambda: 1)
    for new in rows:
        for key in ((new.sender, new.sent_event), (new.receiver, new.taken_event))[
            : 1 + bool(new.taken_event)
        ]:
            if key in waiting or key[1] < turns[key[0]]:
                return f"event {key[1]} of bus {key[0]} is not the only one of that number"
            waiting[key] = new
        buses.clocks[new.receiver] = max(buses.clocks[new.receiver], new.end_s)
        due = [new.sender]
        while due:
            bus = due.pop()
            while row := waiting.get(key := (bus, turns[bus])):
                if row.sender == bus:
                    lag = buses.send(bus, row.receiver, row.round, row.bytes, row.clock_s)
                    if row.taken_event:
                        lags[row.receiver, row.taken_event] = lag
                        due.append(row.receiver)
                elif key in lags:
                    buses.take(bus, row.ready_s, row.clock_s, lags.pop(key))
                else:
                    break
                del waiting[key]
                turns[bus] += 1
    for bus, _ in waiting:
        if (bus, turns[bus]) not in waiting:
            return f"no row has event {turns[bus]} of bus {bus}"
    return "some messages wait for one another" if waiting else None


def _in_order_of_clocks(rows: Iterable[Row], buses: _Buses) -> None:
    """Supposes that a bus waited for every message that was sent to it, by the clocks, before its own.

    It does not wait while it sends one type of message to one neighbour after another, but for the DFS token.
    """
    served: dict[int, tuple[tuple[str, int], set[int]]] = {}
    arrived: dict[int, list[tuple[float, float]]] = defaultdict(list)

    def take_all(bus: int) -> None:
        for clock, lag in arrived.pop(bus, ()):
            buses.take(bus, buses.clocks[bus], clock, lag)

    for heading, sender, receiver, sweep, size, clock in _by_clock(rows):
        last, receivers = served.get(sender, (None, set()))
        if last != (heading, sweep) or receiver in receivers or heading == "DFS":
            take_all(sender)
            served[sender] = (heading, sweep), (receivers := set())
        receivers.add(receiver)
        arrived[receiver].append((clock, buses.send(sender, receiver, sweep, size, clock)))
    for bus in list(arrived):
        take_all(bus)


def _by_clock(rows: Iterable[Row]) -> Iterator[tuple[str, int, int, int, int, float]]:
    numbers, clocks, times, headings = array("Q"), array("d"), array("d"), []
    for row in rows:
        numbers.extend((row.sender, row.receiver, row.round, row.bytes))
        clocks.append(row.clock_s)
        times.append(row.time_s)
        headings.append(sys.intern(row.type))
    for i in np.lexsort((times, clocks)):  # A message that is only passed on keeps its clock.
        sender, receiver, sweep, size = numbers[4 * i : 4 * i + 4]
        yield headings[i], sender, receiver, sweep, size, clocks[i]
