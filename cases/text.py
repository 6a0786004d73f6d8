"""Reads users' text files, in whichever encoding and line ends they were saved."""

import codecs
import json
import re
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.remarks import notify, quoted, within

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def read_bytes(path: str | PathLike[str], limit: int = limits.FILE_BYTES) -> bytes:
    chunks, size = [], 0
    try:
        with Path(path).open("rb") as file:
            # Pipes and devices state no size, so count what arrives.
            while size <= limit and (chunk := file.read(limits.MIB)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if size > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // limits.MIB} MiB")
    return b"".join(chunks)


def read_text(path: str | PathLike[str]) -> str:
    """The file's text, with no byte-order mark and with "\\n" for every kind of line end."""
    return text_of(read_bytes(path), path)


def read_json(path: str | PathLike[str]) -> Any:
    text = read_text(path)
    with within(path):
        return parse_json(text)


def text_of(data: bytes, origin: object, code_page: str = "cp1252") -> str:
    """Like `decode`, but errors name the origin, and a notice owns up to a guessed code page."""
    with within(origin):
        text = decode(data, code_page)
    if not is_unicode(data):
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        notify(
            f"{origin} is not UTF-8 and was read as code page {code_page}"
            + (f"; if {word[0]!r} is wrong, save it as UTF-8" if word else "")
        )
    return text


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Unicode as marked or detected; failing that, the code page."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"the file begins as {encoding.upper()} text but is damaged at byte {error.start}"
            ) from None
        text = data.decode(code_page, errors="replace")
    # Ctrl-Z is how DOS ends a file.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file")
    # CR CR LF is what Python's csv module writes on Windows to a file opened the usual way.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(data: bytes) -> bool:
    try:
        data.decode(_marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of mostly ASCII text give the width and the byte order away.
    head = data[:4096]
    zeros = tuple(head[i::4].count(0) > len(head) / 8 for i in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros)


def parse_json(text: str) -> Any:
    if not text.strip():
        raise InputError("the file is empty")
    if _depth(text) > limits.NESTING:
        raise InputError(f"the nesting is deeper than the limit of {limits.NESTING} levels")
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {_json_fault(error)}"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None


def _depth(text: str) -> int:
    outside = _JSON_STRING.sub("", text).encode(errors="replace")
    brackets = np.frombuffer(outside.translate(None, bytes(set(range(256)) - set(b"[]{}"))), dtype=np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(opens.view(np.int8) * 2 - 1, dtype=np.int32).max(initial=0))


def _json_fault(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos : error.pos + 20]
    if not rest.strip():
        return "the file ends too early"
    if rest.startswith(("//", "/*", "#")):
        return "comments are not allowed"
    if rest[0] in "]}" and before.endswith(","):
        return f"a comma may not stand before {rest[0]!r}"
    if rest[0] in "'\u2018\u2019\u201c\u201d":
        return 'text needs straight double quotes (")'
    return f"{error.msg.removesuffix(' at').lower()} at {quoted(rest.splitlines()[0] or rest)}"


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        owner = f" in the entry with id {quoted(found['id'])}" if "id" in found else ""
        raise InputError(f"the key {quoted(key)} is given twice{owner}")
    return found
