"""Parses the part of MATLAB that case files use: assignments, arithmetic, indexing and `if`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.matlab.tokens import Token, fault, tokens
from deeds.cases.remarks import quoted


class Node(NamedTuple):
    kind: str
    line: int
    parts: tuple[Any, ...] = ()


class Source(NamedTuple):
    outputs: list[str]
    """What the `function` line returns; empty for a script."""
    statements: list[Node]


# Loosest first. Ranges bind between comparisons and sums.
_PRECEDENCE = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("==", "~=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_LEVEL = {symbol: level for level, symbols in enumerate(_PRECEDENCE) for symbol in symbols}
_SEPARATORS = (";", ",", "\n")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
_NOT_EVALUATED = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent")
_HARMLESS_COMMANDS = ("clc", "format", "close", "warning", "more")


def parse(text: str) -> Source:
    parser = _Parser(tokens(text))
    try:
        return parser.source()
    except RecursionError:
        raise fault(parser.token.line, "this statement is too long or too deeply nested") from None


class _Parser:
    def __init__(self, stream: Iterator[Token]) -> None:
        self._stream = stream
        self._count = 0
        self._listing_buses = False
        self.token = next(stream)

    def _take(self) -> Token:
        self._count += 1
        if self._count > limits.TOKENS:
            raise fault(self.token.line, f"the code is longer than the limit of {limits.TOKENS:,} tokens")
        taken, self.token = self.token, next(self._stream)
        return taken

    def _accept(self, *kinds: str) -> Token | None:
        return self._take() if self.token.kind in kinds else None

    def _expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            raise self._unexpected()
        return self._take()

    def _unexpected(self) -> InputError:
        named = {"eof": "the end of the file", "\n": "the end of the line", ",": "a gap or comma"}
        found = named.get(self.token.kind) or quoted(self.token.text)
        return fault(self.token.line, f"did not expect {found} here; is this a MATPOWER case?")

    def _skip_separators(self) -> None:
        while self._accept(*_SEPARATORS):
            pass

    def _rest_of_statement(self) -> list[Token]:
        rest = []
        while self.token.kind not in (";", "\n", "eof"):
            rest.append(self._take())
        return rest

    def source(self) -> Source:
        self._skip_separators()
        header = self._rest_of_statement() if self.token.text == "function" else []
        equals = next((i for i, token in enumerate(header) if token.kind == "="), 0)
        statements = self._block(depth=0)
        if header and self.token.text in ("end", "endfunction"):
            self._take()
            self._skip_separators()
        # Later functions run only if called, and a call of one is refused.
        if self.token.kind != "eof" and self.token.text != "function":
            raise self._unexpected()
        return Source([token.text for token in header[1:equals] if token.kind == "name"], statements)

    def _block(self, depth: int) -> list[Node]:
        if depth > limits.NESTING:
            raise fault(self.token.line, f"the nesting is deeper than the limit of {limits.NESTING} levels")
        statements = []
        self._skip_separators()
        while self.token.kind != "eof" and self.token.text not in _BLOCK_ENDS:
            statements.append(self._statement(depth))
            if (
                self.token.kind != "eof"
                and self.token.text not in _BLOCK_ENDS
                and not self._accept(*_SEPARATORS)
            ):
                raise self._unexpected()
            self._skip_separators()
        return statements

    def _statement(self, depth: int) -> Node:
        word, line = self.token.text, self.token.line
        if word == "if":
            return self._conditional(depth)
        if word in _NOT_EVALUATED:
            raise fault(line, f"{word!r} is not evaluated; save the finished case with MATPOWER's savecase")
        if word in ("clear", *_HARMLESS_COMMANDS):
            rest = self._rest_of_statement()
            if any(token.kind == "=" for token in rest):
                raise fault(line, f"put {word!r} on a line of its own")
            return Node("clear" if word == "clear" else "pass", line, tuple(token.text for token in rest[1:]))
        target = self._expression()
        if self._accept("="):
            self._listing_buses = target.kind in ("name", "field") and target.parts[-1] == "bus"
            return Node("assign", line, (target, self._expression()))
        return Node("evaluate", line, (target,))

    def _conditional(self, depth: int) -> Node:
        line = self.token.line
        branches: list[tuple[Node, list[Node]]] = []
        while not branches or self.token.text == "elseif":
            self._take()
            branches.append((self._expression(), self._block(depth + 1)))
        if self.token.text == "else":
            branches.append((Node("number", self._take().line, (1.0,)), self._block(depth + 1)))
        if self.token.text not in ("end", "endif"):
            raise fault(line, "this 'if' has no 'end'")
        self._take()
        return Node("if", line, tuple(branches))

    def _expression(self, level: int = 0) -> Node:
        left = self._signed(self._power)
        while _LEVEL.get(self.token.kind, -1) >= level:
            operator = self._take()
            parts = [left, self._expression(_LEVEL[operator.kind] + 1)]
            if operator.kind != ":":
                left = Node("operation", operator.line, (operator.kind, *parts))
                continue
            if self._accept(":"):
                parts.append(self._expression(_LEVEL[":"] + 1))
            left = Node("range", operator.line, tuple(parts))
        return left

    def _signed(self, operand: Callable[[], Node]) -> Node:
        if sign := self._accept("+", "-", "~"):
            if sign.kind == "~" and self.token.kind in (",", "]"):
                return Node("name", sign.line, ("~",))
            return Node("operation", sign.line, (sign.kind, self._signed(operand)))
        return operand()

    def _power(self) -> Node:
        node = self._reference()
        while operator := self._accept("^", ".^", "'"):
            exponent = () if operator.kind == "'" else (self._signed(self._reference),)
            node = Node("operation", operator.line, (operator.kind, node, *exponent))
        return node

    def _reference(self) -> Node:
        node = self._primary()
        while node.kind in ("name", "field", "index") and (opener := self._accept(".", "(")):
            if opener.kind == ".":
                node = Node("field", opener.line, (node, self._expect("name").text))
            else:
                node = Node("index", opener.line, (node, *self._arguments()))
        return node

    def _arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while not self._accept(")"):
            if arguments:
                self._expect(",")
            colon = self._accept(":")
            arguments.append(Node("all", colon.line) if colon else self._expression())
        return arguments

    def _primary(self) -> Node:
        kind, line, text, _ = self.token
        if self._accept("number"):
            return Node(kind, line, (float(text.lower().replace("d", "e")),))
        if self._accept("name", "text"):
            return Node(kind, line, (text if kind == "name" else text[1:-1],))
        if self._accept("[", "{"):
            return (
                Node("matrix", line, self._rows("]")) if kind == "[" else Node("cell", line, self._rows("}"))
            )
        self._expect("(")
        inner = self._expression()
        self._expect(")")
        return Node("operation", line, ("()", inner))

    def _rows(self, closer: str) -> tuple[Node, ...]:
        rows: list[Node] = []
        while not self._accept(closer):
            line = self.token.line
            # The largest cases take seconds to parse, so they are refused on the way.
            if self._listing_buses and len(rows) > limits.BUSES:
                raise fault(rows[0].line, f"mpc.bus has more than the limit of {limits.BUSES:,} buses")
            if plain := self._accept("row"):
                rows.append(Node("numbers", line, plain.numbers))
            elif not self._accept(";", "\n"):
                entries = [self._expression()]
                while self._accept(",") and self.token.kind not in (";", "\n", closer):
                    entries.append(self._expression())
                if self.token.kind not in (";", "\n", closer):
                    raise self._unexpected()
                rows.append(Node("entries", line, tuple(entries)))
        return tuple(rows)
