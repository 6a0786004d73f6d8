"""A bus's channel to its neighbours: each link's messages arrive once and in order, or the attempt ends.

The caller's thread works the socket itself, so that no message waits for a change of threads. While the
caller computes, a keeper thread takes over: that is why a long join is not mistaken for a death.
"""

import _thread
import os
import socket
import time
from collections.abc import Callable
from typing import NoReturn

from deeds.protocol.access import Credentials
from deeds.protocol.connection import Connection
from deeds.protocol.errors import AbandonedError, DismissedError, ProtocolError
from deeds.protocol.frames import is_foreign
from deeds.protocol.logs import log
from deeds.protocol.messages.control import Complaint, Hello
from deeds.protocol.session import Parcel, Session


class Channel:
    """Any call may raise DismissedError. `interrupt` gets it too, if it comes while the caller computes."""

    def __init__(self, credentials: Credentials, interrupt: Callable[[DismissedError], None]) -> None:
        self._terms, self._interrupt = credentials.terms, interrupt
        self._connection = Connection(credentials)
        hello = Hello(run=credentials.terms.run, host=socket.gethostname(), pid=os.getpid())
        self._session = Session(credentials.bus, hello, self._connection.send)
        self._attempt = 0
        self._dismissal: DismissedError | None = None
        self._silence_s = self._redialled_at_s = 0.0
        self._heard = False
        self._beaten_at = time.monotonic()
        self._set_pace(min(1.0, credentials.terms.timeout_s / 6))
        self._lock, self._closed = _thread.allocate_lock(), False
        self._session.beat()
        _thread.start_new_thread(self._keep, ())  # `threading` would cost each fork more memory.

    def begin(self) -> None:
        """Waits for the first attempt, or for the next."""
        with self._lock:
            while self._session.attempt == self._attempt:
                self._pump()
            self._attempt = self._session.attempt

    def send(self, receiver: int, parcel: Parcel) -> None:
        """Waits while the receiver is a whole window behind."""
        with self._lock:
            self._check_attempt()
            for _ in self._session.send(receiver, parcel):
                self._pump()
                self._check_attempt()

    def receive(self) -> Parcel:
        with self._lock:
            self._check_attempt()
            while not self._session.inbox:
                self._pump()
                self._check_attempt()
            return self._session.inbox.popleft()

    def complain(self, complaint: Complaint) -> None:
        with self._lock:
            if self._session.attempt == self._attempt:
                self._session.complain(complaint)

    def close(self) -> None:
        self._closed = True
        with self._lock:
            self._connection.close(linger_s=0.0 if self._silence_s else 0.5)

    def _check_attempt(self) -> None:
        if self._dismissal:
            raise self._dismissal
        if self._session.attempt != self._attempt:
            raise AbandonedError

    def _pump(self) -> None:
        if self._dismissal:
            raise self._dismissal
        frame = self._connection.receive()
        if frame is not None:
            self._take(frame)
        self._beat_if_due()

    def _take(self, frame: bytes) -> None:
        self._heard = True
        try:
            self._session.take(frame)
        except DismissedError as dismissal:
            self._session.leave()
            self._silence_s = 0.0
            self._dismiss(dismissal)
        except ProtocolError as error:
            if is_foreign(frame):
                self._dismiss(DismissedError(2, f"the broker speaks {error}; install the same DEEDS on both"))
            log.warning("turned away", reason=str(error))
        if (pace := self._session.heartbeat_s) and pace != self._pace_s:
            self._set_pace(pace)

    def _set_pace(self, seconds: float) -> None:
        self._pace_s = seconds
        self._connection.set_patience(seconds)

    def _beat_if_due(self) -> None:
        elapsed = time.monotonic() - self._beaten_at
        if elapsed < self._pace_s:
            return
        self._beaten_at += elapsed
        if self._heard:
            self._heard, self._silence_s, self._redialled_at_s = False, 0.0, 0.0
        else:
            # Time in which this process stood still is not held against the broker.
            self._silence_s += min(elapsed, 2 * self._pace_s)
        if self._silence_s >= self._terms.timeout_s:
            self._dismiss(DismissedError(4, self._why_silent()))
        if self._silence_s - self._redialled_at_s >= self._terms.timeout_s / 3:
            log.info("no answer from the broker", broker=str(self._terms.broker))
            self._redialled_at_s = self._silence_s
            self._connection.redial()
        self._session.beat()

    def _why_silent(self) -> str:
        text = f"no answer from the broker at {self._terms.broker} for {self._terms.timeout_s:g} s"
        hint = "; check that it runs there, with a bundle from the same `deeds split`"
        return text if self._session.attempt else text + hint

    def _dismiss(self, dismissal: DismissedError) -> NoReturn:
        self._dismissal = dismissal
        raise dismissal

    def _keep(self) -> None:
        while not self._closed and not self._dismissal:
            time.sleep(self._pace_s)
            if not self._lock.acquire(blocking=False):
                continue
            try:
                if not self._dismissal:
                    self._catch_up()
            except DismissedError as dismissal:
                time.sleep(0.05)  # For the farewell to leave.
                self._interrupt(dismissal)
            finally:
                self._lock.release()

    def _catch_up(self) -> None:
        """Lingers for the next piece of a large table, so as not to hold its sender to the keeper's pace."""
        patience_s = 0.0
        while not self._closed and self._connection.has_frame(patience_s):
            self._pump()
            patience_s = 0.05 if self._session.is_receiving else 0.0
        if not self._closed:
            self._beat_if_due()
