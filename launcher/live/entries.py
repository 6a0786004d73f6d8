"""What a live run keeps in its journal, in the wire's encoding."""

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
    for data in journal.read():
        try:
            entry: Entry = field_of(Entry).unpack(msgpack.unpackb(data))
        except (ProtocolError, ValueError, msgpack.UnpackException) as error:
            raise InputError(f"{journal.path}: an entry does not fit its format: {error}") from None
        yield entry
