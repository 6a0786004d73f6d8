"""Version 1 of the wire format is fixed: peers of other releases rely on it."""

import re
import struct
from pathlib import Path

from deeds.protocol import frames
from deeds.protocol.messages.control import Hello
from deeds.protocol.messages.tree import Token
from deeds.protocol.session import Session, parcel_of


def test_the_header_is_as_documented():
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
    codes = list(frames.LAYOUT.values())
    offsets = [(str(struct.calcsize("<" + "".join(codes[:i]))), name) for i, name in enumerate(frames.LAYOUT)]
    assert re.findall(r"^\| (\d+) \| `(\w+)`", page, re.MULTILINE) == offsets
    assert frames.Header._fields == tuple(frames.LAYOUT)[:-1], "all but the lag"
    assert f"{frames.MAX_FRAME_BYTES:,} bytes" in page


def test_a_data_frame_byte_for_byte():
    sent = []
    session = Session(3, Hello(run="", host="", pid=0), sent.append)
    assert (
        list(session.send(4, parcel_of(3, Token(round=2, count=0, blocks=[], bits=b""), b"body", 1.0))) == []
    )
    header = "02 01 00000000 0300000000000000 0400000000000000 0000000000000000 04000000 05"
    label = "4446530000000000 02000000 00000000 000000000000f03f 0000000000000000"
    assert sent == [bytes.fromhex(header + label) + b"Tokenbody"]
