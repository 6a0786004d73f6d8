"""An area's turns in C, against the same in Python."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_continuous import random_continuous_problem
from deeds.agents import turns
from deeds.agents.area import Area
from deeds.agents.backends import cpu
from deeds.agents.program import Send, Wait
from deeds.agents.settings import Settings
from deeds.cases.loading import load
from deeds.cases.split import split
from deeds.cases.view import AreaView
from deeds.launcher.in_process import solve_in_process
from deeds.protocol.codec import encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.tree import Candidate, Totals, Vote
from deeds.protocol.session import Parcel

pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")
needs_c = pytest.mark.skipif(not turns.IS_NATIVE, reason="the C extension was not built")
VOTE = Vote(agree=True, prune=False)


@pytest.fixture(params=["Python", pytest.param("C", marks=needs_c)])
def either(request, monkeypatch):
    monkeypatch.setattr(turns, "IS_NATIVE", request.param == "C")


@needs_c
@pytest.mark.parametrize("source", [0, "ieee5"])
def test_both_give_the_same_schedule_and_counts(monkeypatch, source):
    problem = load(source) if isinstance(source, str) else random_continuous_problem(source)
    settings = Settings()
    native = solve_in_process(problem, settings)
    monkeypatch.setattr(turns, "IS_NATIVE", False)
    assert replace(solve_in_process(problem, settings), timing=native.timing).to_dict() == native.to_dict()


class IdleError(Exception):
    pass


class Outside:
    def __init__(self, arrivals):
        self.arrivals, self.sent = list(arrivals), []

    def send(self, receiver, parcel):
        self.sent.append((receiver, *parcel[:3]))

    def send_counts(self, envelopes):
        pass

    def receive(self, *waits):
        if not self.arrivals:
            raise IdleError
        return self.arrivals.pop(0)

    def has_arrivals(self):
        return False

    is_interrupted = has_arrivals


def waiting():
    while True:
        yield Wait(None)


def area_of(first, second, *arrivals):
    """Buses 1 and 2, of which the second has bus 3 as a neighbour elsewhere."""
    view, outside = split(load("ieee5"))[1], Outside(arrivals)
    buses = replace(view, bus=1, neighbours=(2,)), replace(view, bus=2, neighbours=(1, 3))
    return Area(AreaView(buses), Settings(), cpu.NUMPY, outside, {1: first, 2: second}), outside


def test_each_link_keeps_its_order_and_a_route_passes_a_message_on(either):
    taken = []

    def first():
        for message in (Candidate(degree=1, bus=7), VOTE, Candidate(degree=1, bus=8)):
            yield Send(2, message)
        yield from waiting()

    def second():
        taken.append((yield Wait(3)))
        while True:
            taken.append((yield Wait(None, {(1, "Vote"): 3})))

    area, outside = area_of(
        first(), second(), (2, Parcel(3, "Candidate", encode(Candidate(degree=1, bus=9)), 0.0))
    )
    with pytest.raises(IdleError):
        area.run()
    assert [(sender, message.bus) for sender, message in taken] == [(3, 9), (1, 7), (1, 8)]
    assert outside.sent == [(3, 2, "Vote", encode(VOTE))]


@pytest.mark.parametrize(
    ("parcel", "fault"),
    [
        (Parcel(4, "Vote", encode(VOTE), 0.0), "bus 4 is not a neighbour"),
        (Parcel(3, "Vote", b"\x80", 0.0), "bus 3 sent Vote: agree: missing"),
        (Parcel(3, "Vote", b"\xc1", 0.0), "bus 3 sent Vote: malformed"),
        (Parcel(3, "Veto", b"\x80", 0.0), "bus 3 sent unknown message 'Veto'"),
    ],
)
def test_a_bad_arrival_is_refused(either, parcel, fault):
    with pytest.raises(ProtocolError, match=fault):
        area_of(waiting(), waiting(), (2, parcel))[0].run()


def test_a_message_within_the_area_is_checked_too(either):
    first = (request for request in [Send(2, Totals(welfare=np.nan, generation_cost=0)), Wait(2)])
    with pytest.raises(ProtocolError, match="bus 1 sent Totals: welfare"):
        area_of(first, waiting())[0].run()


def test_an_exception_names_its_bus_and_the_programs_are_freed(either):
    def second():
        yield Send(1, VOTE)
        raise ZeroDivisionError

    freed = weakref.ref(first := waiting())
    area, _ = area_of(first, second())
    with pytest.raises(ZeroDivisionError):
        area.run()
    assert area.bus == 2
    del area, first
    gc.collect()
    assert freed() is None
