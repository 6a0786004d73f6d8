"""A process's channel to the others: each link's messages arrive once and in order, or the attempt ends.

The caller's thread works the socket itself, so that no message waits for a change of threads. While the
caller computes, a heartbeat thread takes over, so that a long join is not mistaken for a dead process.
"""

import _thread
import os
import socket
import time
from collections.abc import Callable
from typing import NoReturn

from deeds.protocol.access import Credentials
from deeds.protocol.connection import Connection
from deeds.protocol.deadlock import Waits
from deeds.protocol.errors import AbandonedError, ProtocolError, StoppedError
from deeds.protocol.events import EventLog
from deeds.protocol.frames import is_foreign, mismatch
from deeds.protocol.logs import log
from deeds.protocol.messages.control import ErrorReport, Hello
from deeds.protocol.session import Parcel, Session


class Channel:
    """Any call may raise StoppedError. `interrupt` gets it too, if it comes while the caller computes."""

    def __init__(self, credentials: Credentials, interrupt: Callable[[StoppedError], None]) -> None:
        self._terms, self._interrupt = credentials.terms, interrupt
        self._connection = Connection(credentials)
        hello = Hello(run=credentials.terms.run, host=socket.gethostname(), pid=os.getpid())
        self._session = Session(credentials.bus, hello, self._connection.send)
        self._attempt = 0
        self._stopped: StoppedError | None = None
        self._silence_s = self._reconnected_at_s = 0.0
        self._heard = False
        self._beaten_at = time.monotonic()
        self._set_interval(min(1.0, credentials.terms.timeout_s / 6))
        self._lock, self._closed = _thread.allocate_lock(), False
        self._session.beat()
        _thread.start_new_thread(self._send_heartbeats, ())  # `threading` would cost each fork more memory.

    def begin(self, watch: Callable[[], None] | None = None) -> None:
        """Waits for the first attempt, or for the next. Meanwhile it calls `watch` after each heartbeat."""
        while not self._has_begun():
            if watch:
                watch()

    def _has_begun(self) -> bool:
        with self._lock:
            beaten_at = self._beaten_at
            while self._session.attempt == self._attempt:
                if self._beaten_at != beaten_at:
                    return False
                self._poll()
            self._attempt = self._session.attempt
            return True

    def send(self, receiver: int, parcel: Parcel) -> None:
        """Waits while the receiver is a whole window behind."""
        with self._lock:
            self._check_attempt()
            for _ in self._session.send(receiver, parcel):
                self._poll()
                self._check_attempt()

    def send_counts(self, envelopes: bytes) -> None:
        with self._lock:
            self._check_attempt()
            self._session.send_counts(envelopes)

    def event_log(self) -> EventLog | None:
        """A new one for this attempt, if the broker writes a trace."""
        return EventLog(self._send_events) if self._session.is_traced else None

    def _send_events(self, events: bytes) -> None:
        with self._lock:
            self._check_attempt()
            self._session.send_events(events)

    def has_arrivals(self) -> bool:
        """Whether `receive` would return at once."""
        with self._lock:
            while not self._session.inbox and self._connection.has_frame():
                self._poll()
            self._beat_if_due()
            self._check_attempt()
            return bool(self._session.inbox)

    def receive(self, waits: Waits | None = None) -> tuple[int, Parcel]:
        """The next message, with its receiver. If it is long in coming, the heartbeats list `waits`."""
        with self._lock:
            self._check_attempt()
            beaten_at = self._beaten_at
            while not self._session.inbox:
                self._poll(None if self._beaten_at == beaten_at else waits)
                self._check_attempt()
            return self._session.inbox.popleft()

    def report_error(self, failure: ErrorReport) -> None:
        with self._lock:
            if self._session.attempt == self._attempt:
                self._session.report_error(failure)

    def is_interrupted(self) -> bool:
        return self._session.is_interrupted

    def close(self) -> None:
        self._closed = True
        with self._lock:
            self._connection.close(linger_s=0.0 if self._silence_s else 0.5)

    def _check_attempt(self) -> None:
        if self._stopped:
            raise self._stopped
        if self._session.attempt != self._attempt:
            raise AbandonedError

    def _poll(self, waits: Waits | None = None) -> None:
        if self._stopped:
            raise self._stopped
        frame = self._connection.receive()
        if frame is not None:
            self._take(frame)
        self._beat_if_due(waits)

    def _take(self, frame: bytes) -> None:
        self._heard = True
        try:
            self._session.take(frame)
        except StoppedError as stop:
            self._session.leave()
            self._silence_s = 0.0
            self._stop(stop)
        except ProtocolError as error:
            if is_foreign(frame):
                self._stop(
                    StoppedError(2, mismatch(f"the broker at {self._terms.broker}", frame[0], "this bus"))
                )
            log.warning("rejected", reason=str(error))
        if (interval := self._session.heartbeat_s) and interval != self._interval_s:
            self._set_interval(interval)

    def _set_interval(self, seconds: float) -> None:
        self._interval_s = seconds
        self._connection.set_timeout(seconds)

    def _beat_if_due(self, waits: Waits | None = None) -> None:
        elapsed = time.monotonic() - self._beaten_at
        if elapsed < self._interval_s:
            return
        self._beaten_at += elapsed
        if self._heard:
            self._heard, self._silence_s, self._reconnected_at_s = False, 0.0, 0.0
        else:
            # Time in which this process stood still does not count as the broker's silence.
            self._silence_s += min(elapsed, 2 * self._interval_s)
        if self._silence_s >= self._terms.timeout_s:
            self._stop(StoppedError(4, self._why_silent()))
        if self._silence_s - self._reconnected_at_s >= self._terms.timeout_s / 3:
            log.info("no answer from the broker", broker=str(self._terms.broker))
            self._reconnected_at_s = self._silence_s
            self._connection.reconnect()
        session = self._session
        session.beat(waits() if waits and session.attempt == self._attempt and not session.inbox else ())

    def _why_silent(self) -> str:
        text = f"no answer from the broker at {self._terms.broker} for {self._terms.timeout_s:g} s"
        hint = "; check that it runs there, with a bundle from the same `deeds split`"
        return text if self._session.attempt else text + hint

    def _stop(self, stop: StoppedError) -> NoReturn:
        self._stopped = stop
        raise stop

    def _send_heartbeats(self) -> None:
        while not self._closed and not self._stopped:
            time.sleep(self._interval_s)
            if not self._lock.acquire(blocking=False):
                continue
            try:
                if not self._stopped:
                    self._catch_up()
            except StoppedError as stop:
                time.sleep(0.05)  # For the BYE frame to leave.
                self._interrupt(stop)
            finally:
                self._lock.release()

    def _catch_up(self) -> None:
        """Waits for the next piece of a large table, or each would wait for a heartbeat."""
        wait_s = 0.0
        while not self._closed and self._connection.has_frame(wait_s):
            self._poll()
            wait_s = 0.05 if self._session.is_receiving else 0.0
        if not self._closed:
            self._beat_if_due()
