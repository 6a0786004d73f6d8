"""Cuts MATLAB source into tokens, writing out the commas that blanks stand for inside brackets."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `text`, `row` (a whole matrix row of plain numbers), `eof`, or the symbol itself."""
    line: int
    text: str = ""
    numbers: tuple[float, ...] = ()


_BLANKS = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BLOCK_COMMENT_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_PLAIN_ROW = re.compile(r"[-+.0-9eE \t,]++(?=[;\n%\]])")
_ROW_END = re.compile(r";?[ \t]*+(?:%[^\n]*+)?\n[ \t]*+")
_LOST_ENTRY = re.compile(r"^,|,\s*+,")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^<>=~!&|:;,.@\n()\[\]{}])""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_OCTAVE = {"!": "~", "!=": "~=", ".'": "'"}
_VALUE_ENDS = frozenset({"number", "name", "text", ")", "]", "}", "'"})
_VALUE_STARTS = frozenset({"number", "name", "text", "(", "[", "{", "~", "@"})


def fault(line: int, text: str) -> InputError:
    return InputError(f"line {line}: {text}")


def tokens(source: str) -> Iterator[Token]:
    source = _without_block_comments(source)
    position, line, last = 0, 1, "\n"
    opened: list[Token] = []
    while True:
        blanks = _BLANKS.match(source, position)
        gap = blanks[0] if blanks else ""
        position, line = position + len(gap), line + gap.count("\n")
        if position == len(source):
            break
        in_matrix = bool(opened) and opened[-1].kind != "("
        if in_matrix and last in ("[", "{", ";", "\n") and (row := _plain_row(source, position, line)):
            while end := _ROW_END.match(source, position + len(row.text)):  # Rows need no separator tokens.
                yield row
                position, line, last = end.end(), line + 1, "\n"
                if not (row := _plain_row(source, position, line)):
                    break
            if not row:
                continue
            token = row
        else:
            follows_value = last in _VALUE_ENDS
            token = _token(source, position, line, may_transpose=follows_value and not (gap and in_matrix))
            # In `[1 -2]` the sign starts an entry; in `[1 - 2]` it subtracts.
            signed = token.kind in ("+", "-") and not source[position + 1 : position + 2].isspace()
            if in_matrix and gap and follows_value and (signed or token.kind in _VALUE_STARTS):
                yield Token(",", line)
            _track_brackets(opened, token)
        yield token
        position, line, last = position + len(token.text), line + (token.kind == "\n"), token.kind
    if opened:
        raise fault(opened[-1].line, f"this {opened[-1].kind!r} is never closed; is the file cut short?")
    while True:
        yield Token("eof", line)


def _token(source: str, position: int, line: int, *, may_transpose: bool) -> Token:
    if may_transpose and source[position] == "'":
        return Token("'", line, "'")
    match = _TOKEN.match(source, position)
    if not match:
        raise fault(line, f"cannot read {quoted(source[position : position + 20].splitlines()[0])}")
    kind = _OCTAVE.get(match[0], match[0]) if match.lastgroup == "symbol" else str(match.lastgroup)
    return Token(kind, line, match[0])


def _plain_row(source: str, position: int, line: int) -> Token | None:
    """The fast path, which nearly all of a case takes."""
    match = _PLAIN_ROW.match(source, position)
    if not match or ("," in match[0] and _LOST_ENTRY.search(match[0])):
        return None
    try:
        return Token("row", line, match[0], tuple(map(float, match[0].replace(",", " ").split())))
    except ValueError:
        return None


def _track_brackets(opened: list[Token], token: Token) -> None:
    if token.kind in _CLOSERS:
        opened.append(token)
        if len(opened) > limits.NESTING:
            raise fault(token.line, f"the nesting is deeper than the limit of {limits.NESTING} levels")
    elif token.kind in _CLOSERS.values() and (not opened or _CLOSERS[opened.pop().kind] != token.kind):
        raise fault(token.line, f"this {token.kind!r} closes nothing")


def _without_block_comments(source: str) -> str:
    """Empty each `%{ ... %}` block, keeping its line ends."""
    if "%{" not in source and "#{" not in source:
        return source
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(source):
        if mark[1] == "{":
            if depth == 0:
                parts.append(source[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth and (depth := depth - 1) == 0:
            parts.append("\n" * source.count("\n", start, mark.end()))
            start = mark.end()
    if depth:
        raise fault(source.count("\n", 0, start) + 1, "this block comment is never closed")
    return "".join([*parts, source[start:]])
