"""A bus as a state machine without I/O: it takes a message and gives messages."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator

from deeds.agents.backends.interface import Backend
from deeds.agents.program import Send, Wait
from deeds.agents.run import run_bus
from deeds.agents.settings import Settings
from deeds.cases.view import BusView
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.base import Message
from deeds.protocol.messages.reports import Progress, Report

Output = Send | Progress | Report


class Agent:
    """Needs each link's messages once and in order; links may interleave in any way.

    Outputs come lazily, so that a message can leave before the work that follows it. The last is a Report.
    """

    def __init__(
        self,
        view: BusView,
        settings: Settings,
        backend: Backend,
        is_interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        self._neighbours = frozenset(view.neighbours)
        self._program = run_bus(view, settings, backend, is_interrupted)
        self._inbox: dict[int, deque[Message]] = defaultdict(deque)
        self._waiting: Wait | None = None

    def start(self) -> Iterator[Output]:
        return self._advance(None)

    def receive(self, sender: int, message: Message) -> Iterator[Output]:
        """A message that comes early, before `start` too, waits for its turn."""
        if sender not in self._neighbours:
            raise ProtocolError(f"bus {sender} is not a neighbour")
        self._inbox[sender].append(message)
        delivery = self._waiting and self._take(self._waiting)
        return self._advance(delivery) if delivery else iter(())

    def wants(self, sender: int) -> bool:
        """Whether a message from `sender` would be acted on at once."""
        return self._waiting is not None and self._waiting.sender in (None, sender)

    def onward(self, sender: int, name: str) -> int | None:
        """Where a wanted message would go unchanged. The caller may send it there in place of `receive`."""
        routes = self._waiting and self._waiting.routes
        return routes.get((sender, name)) if routes else None

    def _take(self, wait: Wait) -> tuple[int, Message] | None:
        for sender in sorted(self._inbox) if wait.sender is None else (wait.sender,):
            if self._inbox[sender]:
                return sender, self._inbox[sender].popleft()
        return None

    def _advance(self, delivery: tuple[int, Message] | None) -> Iterator[Output]:
        self._waiting = None
        while True:
            try:
                request = self._program.send(delivery)
            except StopIteration as end:
                yield end.value
                return
            if not isinstance(request, Wait):
                delivery = None
                yield request
            elif (delivery := self._take(request)) is None:
                self._waiting = request
                return
