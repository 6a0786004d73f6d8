"""MATLAB's operations on matrices. Each checks the size of its result before it is allocated."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deeds.cases import limits
from deeds.cases.errors import InputError

Matrix = NDArray[Any]
"""Always two-dimensional, of floats or booleans."""
Subscripts = Sequence[Matrix | None]
"""None stands for a lone colon."""

_ELEMENTWISE: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def scalar(value: float) -> Matrix:
    return np.array([[value]], dtype=np.float64)


def single(matrix: Matrix) -> float:
    if matrix.size != 1:
        raise InputError(f"expected one number, not {_size(matrix.shape)}")
    return float(matrix.item())


def _size(shape: Sequence[int]) -> str:
    return f"a {shape[0]}×{shape[1]} matrix"


def _allowed(shape: Sequence[int]) -> tuple[int, ...]:
    limits.require_at_most(math.prod(max(n, 1) for n in shape), limits.CELLS, "entries in one matrix")
    return tuple(shape)


def unary(symbol: str, a: Matrix) -> Matrix:
    if symbol in ("+", "-"):
        return a * (1.0 if symbol == "+" else -1.0)
    return np.logical_not(a) if symbol == "~" else a.T


def binary(symbol: str, a: Matrix, b: Matrix) -> Matrix:
    scaled = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
    if symbol in scaled:
        if not scaled[symbol]:
            raise InputError(f"{symbol!r} between matrices is not evaluated; is '.{symbol}' meant?")
        symbol = f".{symbol}"
    return _ELEMENTWISE[symbol](*_broadcast(a, b))


def _broadcast(a: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise InputError(f"{_size(a.shape)} does not fit {_size(b.shape)}") from None
    _allowed(shape)
    return a.astype(np.float64), b.astype(np.float64)


def span(first: float, step: float, last: float) -> Matrix:
    steps = (last - first) / step if step else -1.0
    if not math.isfinite(steps):
        raise InputError("a range needs finite ends")
    _, count = _allowed((1, max(math.floor(steps + 1e-10) + 1, 0)))
    return first + step * np.arange(count, dtype=np.float64)[None, :]


def join(blocks: Sequence[Matrix], axis: int) -> Matrix:
    filled = [block for block in blocks if block.size]
    _allowed([sum(block.size for block in filled)])
    for block in filled:
        if block.shape[1 - axis] != filled[0].shape[1 - axis]:
            raise InputError(f"cannot join {_size(filled[0].shape)} and {_size(block.shape)}")
    return np.concatenate(filled, axis) if filled else np.zeros((0, 0))


def _positions(subscript: Matrix | None, length: int, *, may_grow: bool = False) -> NDArray[np.intp]:
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel(order="F")
    numbers = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    wrong = ~((numbers >= 1) & (numbers <= (limits.CELLS if may_grow else length)) & (numbers % 1 == 0))
    if wrong.any():
        raise InputError(f"the index {numbers[wrong][0]:g} is not a whole number from 1 to {length}")
    return numbers.astype(np.intp) - 1


def _two(subscripts: Subscripts) -> Subscripts:
    if len(subscripts) != 2:
        raise InputError("give a row and a column index")
    return subscripts


def take(matrix: Matrix, subscripts: Subscripts) -> Matrix:
    if len(subscripts) == 1:
        index = subscripts[0]
        picked = matrix.ravel(order="F")[_positions(index, matrix.size)]
        if index is None:
            return picked[:, None]
        if 1 in index.shape and 1 in matrix.shape and matrix.size > 1:
            return picked[None, :] if len(matrix) == 1 else picked[:, None]
        if index.dtype == bool:
            return picked[None, :] if len(index) == 1 else picked[:, None]
        return picked.reshape(index.shape, order="F")
    rows, columns = map(_positions, _two(subscripts), matrix.shape)
    _allowed((len(rows), len(columns)))
    return matrix[np.ix_(rows, columns)]


def put(matrix: Matrix, subscripts: Subscripts, value: Matrix) -> Matrix:
    """A copy with `value` in place, grown with zeros where the subscripts pass its ends."""
    kind = np.result_type(matrix, value)
    if len(subscripts) == 1:
        column = matrix.reshape((-1, 1), order="F")
        flat = put(column, [subscripts[0], scalar(1)], value.reshape((-1, 1), order="F"))
        if flat.size == matrix.size:
            return flat.reshape(matrix.shape, order="F")
        if min(matrix.shape) > 1:
            raise InputError("a single index cannot grow a matrix")
        return flat if len(matrix) > 1 else flat.T
    # In a matrix that is still empty, a colon takes its length from the value.
    lengths = value.shape if matrix.shape == (0, 0) else matrix.shape
    rows, columns = (_positions(s, n, may_grow=True) for s, n in zip(_two(subscripts), lengths, strict=True))
    block = _allowed((len(rows), len(columns)))
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in block if n != 1]:
        raise InputError(f"{_size(value.shape)} does not fit {_size(block)}")
    reach = (int(index.max(initial=-1)) + 1 for index in (rows, columns))
    grown = np.zeros(_allowed([max(pair) for pair in zip(matrix.shape, reach, strict=True)]), dtype=kind)
    grown[: matrix.shape[0], : matrix.shape[1]] = matrix
    grown[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(block)
    return grown


def delete(matrix: Matrix, subscripts: Subscripts) -> Matrix:
    rows, columns = _two(subscripts)
    if rows is not None and columns is not None:
        raise InputError("only whole rows or columns can be deleted")
    axis = 0 if columns is None else 1
    return np.delete(matrix, _positions(subscripts[axis], matrix.shape[axis]), axis)


def _filled(value: float) -> Callable[..., Matrix]:
    def make(rows: Matrix, columns: Matrix | None = None) -> Matrix:
        sides = rows.ravel() if columns is None else np.array([single(rows), single(columns)])
        if sides.size not in (1, 2) or not (sides % 1 == 0).all():
            raise InputError("a size is one or two whole numbers")
        return np.full(_allowed([max(int(sides[i]), 0) for i in (0, -1)]), value)

    return make


def _reduction(reduce: Callable[..., Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda a: reduce(a * 1.0, axis=1 if len(a) == 1 else 0, keepdims=True)


def _extreme(pairwise: np.ufunc) -> Callable[..., Matrix]:
    def extreme(a: Matrix, b: Matrix | None = None) -> Matrix:
        if b is None:
            return _reduction(pairwise.reduce)(a) if a.size else np.zeros((0, 0))
        return np.asarray(pairwise(*_broadcast(a, b)))

    return extreme


def _shape(a: Matrix, axis: Matrix | None = None) -> Matrix:
    shape = np.array([a.shape], dtype=np.float64)
    return shape if axis is None else take(shape, [axis])


def _find(a: Matrix) -> Matrix:
    found = np.flatnonzero(a.ravel(order="F")) + 1.0
    return found[None, :] if len(a) == 1 else found[:, None]


def _each(function: Callable[[Matrix], Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda a: function(a * 1.0)


_SAME_AS_NUMPY = "abs sqrt exp log log10 sin cos tan asin acos atan floor ceil isinf isnan isfinite"

FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _each(getattr(np, name)) for name in _SAME_AS_NUMPY.split()},
    "round": _each(lambda a: np.trunc(a + np.copysign(0.5, a))),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "sum": _reduction(np.sum),
    "any": _reduction(np.any),
    "all": _reduction(np.all),
    "min": _extreme(np.fmin),
    "max": _extreme(np.fmax),
    "size": _shape,
    "numel": lambda a: scalar(a.size),
    "length": lambda a: scalar(max(a.shape) if a.size else 0),
    "isempty": lambda a: np.array([[a.size == 0]]),
    "find": _find,
}
CONSTANTS: dict[str, Matrix] = {
    "pi": scalar(math.pi),
    "eps": scalar(2.0**-52),
    "true": np.array([[True]]),
    "false": np.array([[False]]),
    **dict.fromkeys(("Inf", "inf"), scalar(math.inf)),
    **dict.fromkeys(("NaN", "nan"), scalar(math.nan)),
}
