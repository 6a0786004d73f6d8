"""A second transport for the agents' programs: all the buses take turns in this process, with no sockets.

Messages are encoded and metered as in a run through the broker, so the result and the counts are the same.
"""

import os
import random
import socket
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from deeds.agents.area import Area
from deeds.agents.backends.choice import choose_backend
from deeds.agents.endpoint import Endpoint, Process
from deeds.agents.settings import Settings
from deeds.broker.configuration import AgentReport, Transcript
from deeds.broker.meter import Meter
from deeds.cases.errors import RunError
from deeds.cases.model.problem import Problem
from deeds.cases.view import AreaView, BusView
from deeds.protocol.deadlock import Waits, deadlock
from deeds.protocol.frames import ENVELOPE
from deeds.protocol.session import Parcel

if TYPE_CHECKING:
    from deeds.analysis.result import Result


class Gatherer:
    """All that lies outside an area that holds every bus."""

    def __init__(self, views: Mapping[int, BusView]) -> None:
        self.meter, host = Meter(encrypted=False, trace=None), socket.gethostname()
        self.buses = {bus: AgentReport(host, os.getpid(), []) for bus in views}
        self._ready_at = time.time()

    def transcript(self) -> Transcript:
        traffic = self.meter.traffic() | {"rejected": 0}
        return Transcript(
            buses=self.buses, traffic=traffic, recoveries=(), ready_at=self._ready_at, finished_at=time.time()
        )

    def send(self, receiver: int, parcel: Parcel) -> None:
        self.buses[receiver].parcels.append(parcel)

    def send_counts(self, envelopes: bytes) -> None:
        self.meter.count_unrelayed(np.frombuffer(envelopes, ENVELOPE), time.monotonic_ns())

    def receive(self, waits: Waits | None = None) -> tuple[int, Parcel]:
        raise RunError(deadlock(waits()) if waits else "the buses wait for a message that none will send")

    def has_arrivals(self) -> bool:
        return False

    def is_interrupted(self) -> bool:
        return False


def solve_in_process(problem: Problem, settings: Settings) -> "Result":
    """A checked result, as from `solve_locally`."""
    # The supervisor imports this module for its rehearsal, and its forks must stay light.
    from deeds.cases.split import public_part
    from deeds.launcher.gather import completed, gather
    from deeds.launcher.preflight import problem_for
    from deeds.launcher.views import views_for

    problem = problem_for(settings.algorithm, problem)
    started_at, views = time.time(), views_for(settings.algorithm, problem)
    gatherer = Gatherer(views)
    Area(AreaView(tuple(views.values())), settings, choose_backend(settings.backend), gatherer).run()
    return completed(gather(public_part(problem), settings, gatherer.transcript(), started_at), problem)


def exchange(
    views: Mapping[int, BusView],
    settings: Settings,
    *,
    seed: int | None = None,
    wire: Callable[[int, Parcel], Parcel] = lambda receiver, parcel: parcel,
    is_interrupted: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[int, Parcel]]:
    """Runs the buses, and yields each message with its receiver. A bus sends its reports to its own number.

    For tests, `seed` shuffles the starts and deliveries, and `wire` returns what arrives.
    """
    sent: deque[tuple[int, Parcel]] = deque()

    def own_process() -> Process:
        return Process(
            settings, choose_backend(settings.backend), is_interrupted, lambda *item: sent.append(item)
        )

    endpoints = {bus: Endpoint(view, own_process()) for bus, view in views.items()}
    links: dict[tuple[int | None, int], deque[Parcel]] = defaultdict(deque)
    due: list[tuple[int | None, int]] = [(None, bus) for bus in views]
    shuffle = random.Random(seed)
    while due:
        sender, bus = link = due.pop(-1 if seed is None else shuffle.randrange(len(due)))
        if sender is None or endpoints[bus].accept(links[link].popleft()):
            endpoints[bus].advance()
        while sent:
            receiver, parcel = sent.popleft()
            if receiver != bus:
                links[bus, receiver].append(wire(receiver, parcel))
                due.append((bus, receiver))
            yield receiver, parcel
    if waiting := [bus for bus, endpoint in endpoints.items() if not endpoint.has_reported]:
        raise RunError(f"bus {waiting[0]} waits for a message that no bus will send")
