"""What a live run keeps in its journal, in the wire's encoding."""

from collections import deque
from collections.abc import Iterator

import msgpack

from deeds.cases.errors import InputError
from deeds.launcher.live.journal import Journal
from deeds.launcher.live.records import Record
from deeds.protocol.errors import ProtocolError
from deeds.protocol.fields import field_of
from deeds.protocol.messages.base import record


@record
class Entry:
    record: Record
    due_at: float
    """With a period: when its cycle was due, by time.time()."""


def append_entry(journal: Journal, applied: Record, due_at: float) -> None:
    journal.append(msgpack.packb(field_of(Entry).pack(Entry(record=applied, due_at=due_at))))


def read_entries(journal: Journal) -> Iterator[Entry]:
    """Those that `journal` has not given yet."""
    return (_decoded(journal, data) for data in journal.read())


def last_entry(journal: Journal) -> Entry | None:
    """All that a broker needs. It decodes no other, since the agents wait only so long for its restart."""
    last = deque(journal.read(), maxlen=1)
    return _decoded(journal, last[0]) if last else None


def _decoded(journal: Journal, data: bytes) -> Entry:
    try:
        entry: Entry = field_of(Entry).unpack(msgpack.unpackb(data))
    except (ProtocolError, ValueError, msgpack.UnpackException) as error:
        raise InputError(f"{journal.path}: an entry does not fit its format: {error}") from None
    return entry
