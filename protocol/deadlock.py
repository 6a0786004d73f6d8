"""Says who waits for whom, once no bus can go on and no message is on its way."""

from collections.abc import Callable, Iterable

from deeds.protocol.messages.waiting import Blocked

Waits = Callable[[], Iterable[Blocked]]
"""Lists the buses of a process that have not reported."""

MOST_LISTED = 1000
MOST_LETTERS = 100
"""With these two, a list fits one frame."""
_MOST_TOLD = 6


def deadlock(blocked: Iterable[Blocked]) -> str:
    """Follows the waits to their cause: a cycle, or a bus that has finished."""
    waits = {wait.bus: wait for wait in blocked}
    stuck = [bus for bus, wait in sorted(waits.items()) if not wait.has_finished] or sorted(waits)
    chain: dict[int, Blocked] = {}
    bus: int | None = stuck[0]
    while bus in waits and bus not in chain and not (chain and waits[bus].has_finished):
        chain[bus] = waits[bus]
        bus = waits[bus].sender
    links = list(chain.values())
    links = links[list(chain).index(bus) :] if bus in chain else links[-_MOST_TOLD:]
    text = f"deadlock: bus {links[0].bus} " + ", which ".join(map(_told, links[:_MOST_TOLD]))
    if len(links) > _MOST_TOLD:
        text += f", and so on round a cycle of {len(links):,} buses"
    elif bus in waits and waits[bus].has_finished:
        text += ", which has finished"
    return text


def _told(wait: Blocked) -> str:
    due = "".join(filter(str.isprintable, wait.due[:MOST_LETTERS]))
    return f"waits for {due} from {'any neighbour' if wait.sender is None else f'bus {wait.sender}'}"
