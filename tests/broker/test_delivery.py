"""Sessions and the relay joined by queues, so that any one frame can be lost or damaged."""

import random
from collections import Counter, deque

import pytest

from deeds.broker.configuration import BrokerError, Member, RunConfiguration
from deeds.broker.meter import Meter
from deeds.broker.relay import Relay
from deeds.protocol import frames
from deeds.protocol.access import Address, Terms
from deeds.protocol.messages.control import ErrorReport, Hello
from deeds.protocol.messages.tree import Vote
from deeds.protocol.session import Session, parcel_of

KEY = "0" * 40
BODIES = [random.Random(size).randbytes(size) for size in (1, frames.PIECE_BYTES, 2_400_000, 300)]


class Pair:
    """Buses 1 and 2 send each other BODIES in every attempt. `tamper(number, frame)` is what arrives."""

    def __init__(self, tamper=lambda number, frame: frame):
        terms = Terms(run="run", broker=Address("localhost"))
        configuration = RunConfiguration(
            terms=terms, secret_key=KEY, members=(Member(1, KEY, (2,)), Member(2, KEY, (1,)))
        )
        self.board = Relay(configuration, self, Meter(False, None), print)
        self.tamper, self.carried, self.rejections = tamper, 0, Counter()
        self.queue, self.sending, self.sessions = deque(), {}, {}
        for bus in (1, 2):
            hello = Hello(run="run", host="here", pid=bus)
            self.sessions[bus] = Session(
                bus, hello, lambda frame, bus=bus: self.queue.append((bus, True, frame))
            )

    def transmit(self, route, frame):
        self.queue.append((route[0], False, frame))

    def reject(self, reason, **fields):
        self.rejections[reason] += 1

    def to_broker(self, bus, frame):
        if member := self.board.routes.get(route := bytes([bus]) * 16):
            self.board.take(member, frame, 0.0)
        else:
            self.board.take_from_unjoined(route, bus, frame, 0.0)

    def to_bus(self, bus, frame):
        session = self.sessions[bus]
        attempt = session.attempt
        session.take(frame)
        if session.attempt != attempt:
            self.sending[bus] = (
                wait
                for body in BODIES
                for wait in session.send(3 - bus, parcel_of(bus, Vote(agree=True, prune=True), body, 0.0))
            )
        next(self.sending.get(bus, iter(())), None)

    def run(self, heartbeats=4):
        for _ in range(heartbeats):
            for session in self.sessions.values():
                session.beat()
            while self.queue:
                bus, upward, frame = self.queue.popleft()
                self.carried += 1
                if (frame := self.tamper(self.carried, frame)) is not None:
                    (self.to_broker if upward else self.to_bus)(bus, frame)
        return self

    def has_delivered_all(self):
        return all(
            [parcel.body for _, parcel in session.inbox] == BODIES for session in self.sessions.values()
        )


def test_messages_of_any_size_arrive_whole_and_are_metered():
    pair = Pair().run()
    transcript = pair.board.transcript()
    assert pair.has_delivered_all()
    assert not transcript.recoveries
    assert not pair.rejections
    assert transcript.traffic["count"] == 2 * len(BODIES)
    assert transcript.traffic["by_type"]["ELECT"]["bytes"] == 2 * sum(map(len, BODIES))
    assert [link["largest_bytes"] for link in transcript.traffic["by_link"]] == [2_400_000] * 2


def test_the_loss_of_any_one_frame_is_made_good():
    whole, causes = Pair().run(heartbeats=1), Counter()
    for lost in range(1, whole.carried + 1):
        pair = Pair(lambda number, frame, lost=lost: None if number == lost else frame).run()
        transcript = pair.board.transcript()
        assert pair.has_delivered_all(), lost
        assert transcript.traffic["by_link"] == whole.board.transcript().traffic["by_link"]
        assert len(transcript.recoveries) <= 1
        causes.update(recovery.cause for recovery in transcript.recoveries)
    assert causes.keys() == {"messages lost"}


def test_a_sender_that_ignores_its_window_gets_no_more_of_the_brokers_memory():
    pair = Pair(lambda number, frame: None if frame[1] == frames.DATA else frame).run(heartbeats=1)
    pair.queue.clear()
    size, position = frames.PIECE_BYTES, 0
    for _ in range(9):
        header = frames.Header(
            attempt=pair.sessions[1].attempt, sender=1, receiver=2, position=position, size=size
        )
        pair.to_broker(1, frames.HEADER.pack(*header) + bytes(size))
        position += frames.HEADER.size + size + frames.FRAME_CHARGE
    assert pair.rejections == {"window exceeded": 1}
    assert len(pair.queue) == frames.WINDOW_BYTES // size


def test_no_damaged_envelope_makes_the_broker_raise():
    pair, shuffle, seen = Pair().run(), random.Random(1), []
    Pair(lambda number, frame: seen.append(frame[:200]) or frame).run(heartbeats=2)
    for _ in range(600):
        frame = bytearray(shuffle.choice(seen))
        frame[2:6] = pair.board._attempt.to_bytes(4, "little")
        for _ in range(shuffle.randrange(3)):
            frame[shuffle.randrange(len(frame))] = shuffle.choice([0, 1, 2, 7, 255])
        pair.to_broker(bus := shuffle.choice((1, 2)), bytes(frame[: shuffle.choice([5, 30, 200, 200, 200])]))
        pair.board.members[bus].faults.clear()
    assert {"truncated frame", "posing as another bus", "malformed frame"} <= pair.rejections.keys()
    assert pair.run().has_delivered_all()


def test_a_fault_that_comes_back_in_every_attempt_ends_the_run():
    pair = Pair().run(heartbeats=1)

    def fail_often():
        for _ in range(10):
            pair.sessions[2].report_error(ErrorReport(cause="bad message", text="bus 1 sent nonsense"))
            pair.run(heartbeats=1)

    with pytest.raises(BrokerError, match=r"bus 2: bad message, 4 times: bus 1 sent nonsense"):
        fail_often()
