"""Evaluates a `.m` file. Whatever is not understood is refused with its line: never skipped, never run."""

import inspect
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.matlab import arrays
from deeds.cases.matlab.arrays import Matrix
from deeds.cases.matlab.syntax import Node, parse
from deeds.cases.matlab.tokens import fault
from deeds.cases.remarks import quoted

_PRINTING = ("disp", "display", "fprintf")

IndexFunctions = Mapping[str, Mapping[str, int]]
"""By function, the names and numbers that it returns. `define_constants` sets them all."""


class Workspace(NamedTuple):
    variables: dict[str, Any]
    rows: dict[tuple[str, ...], list[int]]
    """By variable or field, the line on which each row stands, or the one line that last set it."""
    outputs: Sequence[str]


def evaluate(text: str, index_functions: IndexFunctions) -> Workspace:
    source = parse(text)
    machine = _Machine(index_functions)
    try:
        with np.errstate(all="ignore"):
            machine.run(source.statements)
    except RecursionError:
        raise fault(machine.line, "this statement is too long or too deeply nested") from None
    except InputError as error:
        raise fault(machine.line, str(error)) from None
    return Workspace(machine.variables, machine.rows, source.outputs)


class _Machine:
    """Values are never changed in place, which gives MATLAB's copy semantics."""

    def __init__(self, index_functions: IndexFunctions) -> None:
        self._index_functions = index_functions
        self.variables: dict[str, Any] = {}
        self.rows: dict[tuple[str, ...], list[int]] = {}
        self.line = 1
        self._work = 0
        self._ends: list[int] = []

    def run(self, statements: list[Node]) -> bool:
        """Return whether a `return` was met."""
        for kind, self.line, parts in statements:
            if kind == "assign":
                self._assign(*parts)
            elif kind == "clear":
                names = self.variables if parts in ((), ("all",)) else parts
                self.variables = {name: value for name, value in self.variables.items() if name not in names}
            elif kind == "if":
                if self.run(next((block for test, block in parts if self._holds(test)), [])):
                    return True
            elif kind == "evaluate":
                if _called(parts[0]) == "return":
                    return True
                self._command(parts[0])
        return False

    def _command(self, node: Node) -> None:
        if _called(node) == "define_constants":
            for numbers in self._index_functions.values():
                self.variables |= {name: arrays.scalar(number) for name, number in numbers.items()}
        elif _called(node) not in _PRINTING:
            self._value(node)

    def _holds(self, test: Node) -> bool:
        matrix = self._matrix(test)
        return bool(matrix.size and matrix.all())

    def _assign(self, target: Node, source: Node) -> None:
        line = self.line
        if numbers := self._index_functions.get(_called(source) or ""):
            several = target.kind == "matrix" and len(target.parts) == 1 and target.parts[0].kind == "entries"
            for name, number in zip(
                target.parts[0].parts if several else [target], numbers.values(), strict=False
            ):
                self._store(_path(name), arrays.scalar(number))
        elif target.kind == "index":
            self._assign_part(target, source)
        else:
            value, path = self._value(source), _path(target)
            self._store(path, value)
            row_by_row = source.kind == "matrix" and len(source.parts) == len(value) > 0
            self.rows[path] = [row.line for row in source.parts] if row_by_row else [line]

    def _assign_part(self, target: Node, source: Node) -> None:
        base, *indices = target.parts
        path = _path(base)
        old = self._matrix(base) if self._exists(path) else np.zeros((0, 0))
        subscripts = self._subscripts(old, indices)
        if source.kind == "matrix" and not source.parts:
            new = arrays.delete(old, subscripts)
        else:
            new = arrays.put(old, subscripts, self._matrix(source))
        self._store(path, self._counted(new))
        if len(new) != len(old):
            self.rows[path] = [target.line]

    def _exists(self, path: tuple[str, ...]) -> bool:
        holder: Any = self.variables
        for name in path:
            if not isinstance(holder, dict) or name not in holder:
                return False
            holder = holder[name]
        return True

    def _store(self, path: tuple[str, ...], value: Any) -> None:
        holder = self.variables
        for name in path[:-1]:
            if not isinstance(struct := holder.get(name, {}), dict):
                raise InputError(f"{name} is not a struct")
            self._charge(len(struct))
            holder[name] = dict(struct)
            holder = holder[name]
        holder[path[-1]] = value

    def _charge(self, entries: int) -> None:
        self._work += entries
        limits.require_at_most(self._work, limits.COMPUTED_CELLS, "computed entries")

    def _counted(self, matrix: Matrix) -> Matrix:
        self._charge(matrix.size)
        return matrix

    def _matrix(self, node: Node) -> Matrix:
        value = self._value(node)
        if not isinstance(value, np.ndarray):
            raise InputError("expected numbers, not text, a struct or a cell array")
        return self._counted(value)

    def _value(self, node: Node) -> Any:
        kind, self.line, parts = node
        match kind:
            case "number":
                return arrays.scalar(parts[0])
            case "text":
                return parts[0]
            case "name" | "index":
                return self._reference(node)
            case "field":
                struct = self._value(parts[0])
                if not isinstance(struct, dict) or parts[1] not in struct:
                    raise InputError(f"the field {quoted(parts[1])} is not set")
                return struct[parts[1]]
            case "operation":
                return self._operation(parts[0], *parts[1:])
            case "range":
                first, *step, last = (arrays.single(self._matrix(part)) for part in parts)
                return self._counted(arrays.span(first, step[0] if step else 1, last))
            case "matrix":
                return self._literal(parts)
            case "cell":
                return tuple(
                    row.parts if row.kind == "numbers" else [*map(self._value, row.parts)] for row in parts
                )
        raise InputError("a lone ':' is only an index")

    def _operation(self, symbol: str, left: Node, right: Node | None = None) -> Any:
        if right is None:
            if symbol == "()" or (symbol == "'" and left.kind == "cell"):
                return self._value(left)
            return arrays.unary(symbol, self._matrix(left))
        if symbol == "&&":
            return np.array([[self._holds(left) and self._holds(right)]])
        if symbol == "||":
            return np.array([[self._holds(left) or self._holds(right)]])
        return self._counted(arrays.binary(symbol, self._matrix(left), self._matrix(right)))

    def _reference(self, node: Node) -> Any:
        name, arguments = _called(node), node.parts[1:]
        if name is not None and name not in self.variables:
            return self._call(name, arguments)
        if node.kind == "name":
            return self.variables[node.parts[0]]
        matrix = self._value(node.parts[0])
        if not isinstance(matrix, np.ndarray):
            raise InputError("only matrices can be indexed")
        return self._counted(arrays.take(matrix, self._subscripts(matrix, arguments)))

    def _subscripts(self, matrix: Matrix, indices: Any) -> list[Matrix | None]:
        if len(indices) not in (1, 2):
            raise InputError("a matrix takes one or two indices")
        subscripts = []
        for index, length in zip(indices, matrix.shape if len(indices) == 2 else [matrix.size], strict=True):
            self._ends.append(length)
            subscripts.append(None if index.kind == "all" else self._matrix(index))
            self._ends.pop()
        return subscripts

    def _call(self, name: str, arguments: tuple[Node, ...]) -> Any:
        if name == "end" and self._ends:
            return arrays.scalar(self._ends[-1])
        if not arguments and name in ("struct", *arrays.CONSTANTS):
            return arrays.CONSTANTS.get(name, {})
        if name not in arrays.FUNCTIONS:
            raise InputError(
                f"{quoted(name)} is neither set in this file nor a function that DEEDS evaluates; "
                "save the finished case with MATPOWER's savecase"
            )
        try:
            inspect.signature(arrays.FUNCTIONS[name]).bind(*arguments)
        except TypeError:
            raise InputError(f"{name} with {len(arguments)} arguments is not evaluated") from None
        return self._counted(arrays.FUNCTIONS[name](*map(self._matrix, arguments)))

    def _literal(self, rows: tuple[Node, ...]) -> Matrix:
        blocks = [
            np.array([row.parts])
            if row.kind == "numbers"
            else arrays.join([*map(self._matrix, row.parts)], 1)
            for row in rows
        ]
        widths = Counter(block.shape[1] for block in blocks if block.size)
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            row, block = next(
                (r, b) for r, b in zip(rows, blocks, strict=True) if b.size and b.shape[1] != usual
            )
            self.line = row.line
            raise InputError(f"this row has {block.shape[1]} entries, but others have {usual}")
        return self._counted(arrays.join(blocks, 0))


def _called(node: Node) -> str | None:
    """The name in `name` or `name(...)`."""
    head = node.parts[0] if node.kind == "index" else node
    return str(head.parts[0]) if head.kind == "name" else None


def _path(node: Node) -> tuple[str, ...]:
    if node.kind == "name":
        return (node.parts[0],)
    if node.kind == "field":
        return (*_path(node.parts[0]), node.parts[1])
    raise InputError("this kind of assignment is not evaluated")
