"""The broker's side of a live run: it orders each solve, keeps the deadline, and commits what is applied.

All that a run carries on is in the journal. So whichever process dies, the current solve begins again
from the last entry, and gives what it would have given.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from deeds.broker.configuration import BrokerError, Transcript
from deeds.broker.server import Broker
from deeds.launcher.bundles import BrokerBundle
from deeds.launcher.live.cycles import Cycles
from deeds.launcher.live.entries import append_entry, last_entry
from deeds.launcher.live.journal import Journal
from deeds.launcher.live.records import Record
from deeds.launcher.live.requests import Request
from deeds.protocol.codec import encode
from deeds.protocol.errors import INTERRUPTED
from deeds.protocol.logs import log
from deeds.protocol.messages.control import Recovery
from deeds.protocol.session import Parcel, parcel_of

INTERRUPT_AT, FALL_BACK_AT = 0.7, 0.9
"""Shares of the deadline. The rest is for the schedule, or the last plan, to reach the gatherer."""
POLL_S = 0.002, 0.1
"""The least and the most time between two looks for the caller's request."""


class BrokerLoop:
    """`journal` is locked. With `request`, each solve waits until that asks for it."""

    def __init__(
        self, bundle: BrokerBundle, journal: Journal, request: Callable[[], Request | None] | None = None
    ) -> None:
        assert bundle.live
        self._terms, self._journal, self._request = bundle.live.terms, journal, request
        self._horizon = bundle.network.horizon
        self._first_buses = [member.bus for member in bundle.configuration.processes()]
        self._cycles = Cycles(bundle.network, bundle.settings, self._terms)
        self._is_solving = self._may_be_cut_short = self._has_resumed = False
        self._due_at, self._is_mid_cycle = -math.inf, False
        """When the latest cycle was due, by time.time(): the period outlasts a restart."""
        if entry := last_entry(journal):
            self._cycles.restore(entry.record)
            self._due_at, self._is_mid_cycle = entry.due_at, not entry.record.ends_cycle
            self._has_resumed = True

    @property
    def is_finished(self) -> bool:
        return self._cycles.first >= self._horizon

    def orders(self, after_fault: bool) -> Iterator[Parcel]:
        """For `Broker`. Each bus gets its handover, and then each process the order."""
        if after_fault:
            self._cycles.fault()
        due = self._cycles.order() if self._is_solving else self._cycles.hold()
        assert due
        order, handovers = due
        self._may_be_cut_short = order.mode != "last_plan" and not order.is_late
        for bus, handover in handovers.items():
            yield parcel_of(bus, handover, encode(handover), 0.0)
        body = encode(order)
        for bus in self._first_buses:
            yield parcel_of(bus, order, body, 0.0)

    def run(self, broker: Broker, on_commit: Callable[[], None]) -> None:
        """Raises BrokerError if the run breaks or is interrupted."""
        with broker.serving():
            try:
                self._run(broker, on_commit)
            except BrokerError as error:
                if not self.is_finished:
                    raise
                if error.status != INTERRUPTED:
                    log.warning("some owners may lack the last set-points", reason=str(error))

    def _run(self, broker: Broker, on_commit: Callable[[], None]) -> None:
        broker.collect()  # Every process joins first, so that no deadline counts the start-up.
        on_commit()
        while not self.is_finished:
            self._await_turn(broker)
            record = self._solve(broker)
            append_entry(self._journal, record, self._due_at)
            self._is_mid_cycle, self._is_solving = not record.ends_cycle, False
            if self._request or self._terms.period_s or self.is_finished:
                # Otherwise the next order tells the buses what was applied.
                broker.send_orders()
                broker.collect()
            on_commit()
        self._await_request(broker)  # The caller has yet to read the last entry.

    def _await_turn(self, broker: Broker) -> None:
        self._await_request(broker)
        if (period := self._terms.period_s) and not self._is_mid_cycle:
            now = time.time()
            # A late cycle starts at once and moves the later ones. The clock may also have been set back.
            self._due_at = min(max(self._due_at + period, now), now + period)
            broker.idle(time.monotonic() + self._due_at - now)

    def _await_request(self, broker: Broker) -> None:
        began = time.monotonic()
        while self._request:
            if (request := self._request()) and request.first == self._cycles.first:
                for line, in_service in request.lines.items():
                    self._cycles.set_line(line, in_service)
                return
            now = time.monotonic()
            broker.idle(now + min(max((now - began) / 10, POLL_S[0]), POLL_S[1]))

    def _solve(self, broker: Broker) -> Record:
        self._is_solving, began = True, time.monotonic()
        while True:
            broker.send_orders()
            self._keep_deadline(broker, began)
            broker.collect()
            if record := self._cycles.take(self._transcript(broker), time.monotonic() - began):
                return record

    def _keep_deadline(self, broker: Broker, began: float) -> None:
        deadline = self._terms.deadline_s
        if not (deadline and self._may_be_cut_short) or broker.collect(began + INTERRUPT_AT * deadline):
            return
        broker.interrupt()
        if not broker.collect(began + FALL_BACK_AT * deadline) and self._cycles.miss_deadline():
            broker.send_orders()

    def _transcript(self, broker: Broker) -> Transcript:
        transcript, restart = broker.close_solve(), Recovery(cause="broker restarted")
        # Agents that outlived the last broker have told of it. After a killed launcher, none did.
        if self._has_resumed and all(each.cause != restart.cause for each in transcript.recoveries):
            transcript = replace(transcript, recoveries=(restart, *transcript.recoveries))
        self._has_resumed = False
        return transcript
