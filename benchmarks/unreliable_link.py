"""A TCP proxy on loopback that stalls, breaks and delays the connections between agents and a broker."""

import asyncio
import contextlib
import math
import random
import selectors
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from deeds.protocol.access import Address


@dataclass(eq=False)
class _Connection:
    ends: tuple[asyncio.StreamWriter, asyncio.StreamWriter]
    stalled_until: float = 0.0

    def abort(self) -> None:
        for end in self.ends:
            end.transport.abort()


class UnreliableLink:
    """Calls `strike`, on its own thread, just before it would pass on byte number `strike_at`.

    `hop_s` delays every byte in each direction. `mbps` limits each connection towards the target.
    """

    def __init__(self, target: Address, seed: int = 0, *, hop_s: float = 0.0, mbps: float = math.inf) -> None:
        self._target, self._random = target, random.Random(seed)
        self._hop_s, self._mbps = hop_s, mbps
        self.carried = 0
        self.strike_at = 0
        self.strike: Callable[[], None] | None = None
        self._connections: list[_Connection] = []
        self._readers: list[asyncio.Task[None]] = []
        self._closed_until = self._delayed_until = self._delay_s = self._jitter_s = 0.0

    def __enter__(self) -> "UnreliableLink":
        listening = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(listening,), daemon=True)
        self._thread.start()
        listening.wait()
        return self

    def __exit__(self, *error: object) -> None:
        self._loop.call_soon_threadsafe(self._done.set)
        self._thread.join()

    def stall(self, seconds: float) -> None:
        """A cut that TCP survives: on some connections, nothing moves for a while."""
        for connection in self._some():
            connection.stalled_until = time.monotonic() + seconds

    def sever(self, seconds: float) -> None:
        """A cut that it does not: some connections die with what is in them, and none can be made."""
        self._closed_until = time.monotonic() + seconds
        for connection in self._some():
            connection.abort()

    def delay(self, seconds: float, delay_s: float, jitter_s: float) -> None:
        """In each direction of every connection."""
        self._delayed_until, self._delay_s, self._jitter_s = time.monotonic() + seconds, delay_s, jitter_s

    def _some(self) -> list[_Connection]:
        return self._random.sample(self._connections, self._random.randint(1, len(self._connections)))

    def _run(self, listening: threading.Event) -> None:
        # epoll rounds every wait up to a millisecond.
        selector = selectors.SelectSelector if self._hop_s else selectors.DefaultSelector
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector())) as runner:
            runner.run(self._serve(listening))

    async def _serve(self, listening: threading.Event) -> None:
        self._loop, self._done = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.address = Address(*server.sockets[0].getsockname())
        listening.set()
        await self._done.wait()
        server.close()

    async def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            if time.monotonic() < self._closed_until:
                return
            far_reader, far_writer = await asyncio.open_connection(self._target.host, self._target.port)
            connection = _Connection((writer, far_writer))
            self._connections.append(connection)
            try:
                await asyncio.gather(
                    self._carry(connection, self._delayed(reader, self._mbps), far_writer),
                    self._carry(connection, self._delayed(far_reader, math.inf), writer),
                )
            finally:
                self._connections.remove(connection)
                connection.abort()

    def _delayed(self, source: asyncio.StreamReader, mbps: float) -> asyncio.StreamReader:
        """As on a long wire, later bytes are on their way while earlier ones are."""
        if not self._hop_s and mbps == math.inf:
            return source
        late, loop = asyncio.StreamReader(), self._loop

        async def read() -> None:
            sent_at = 0.0
            with contextlib.suppress(OSError):
                while data := await source.read(2**16):
                    # Calls that are due at the same time have no order.
                    sent_at = max(sent_at + 1e-7, loop.time()) + len(data) * 8e-6 / mbps
                    loop.call_at(sent_at + self._hop_s, late.feed_data, data)
            loop.call_at(max(sent_at, loop.time()) + self._hop_s + 1e-3, late.feed_eof)

        self._readers.append(loop.create_task(read()))
        return late

    async def _carry(
        self, connection: _Connection, source: asyncio.StreamReader, sink: asyncio.StreamWriter
    ) -> None:
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while data := await source.read(2**16):
                self.carried += len(data)
                if self.strike and self.carried >= self.strike_at:
                    strike, self.strike = self.strike, None
                    strike()
                if time.monotonic() < self._delayed_until:
                    await asyncio.sleep(self._delay_s + self._random.uniform(-1, 1) * self._jitter_s)
                while (stall_s := connection.stalled_until - time.monotonic()) > 0:
                    await asyncio.sleep(stall_s)
                if sink.is_closing():
                    return
                sink.write(data)
                await sink.drain()
