"""Reads a case from a MAT-file, saved as one struct or as separate matrices."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.readers.matpower.case import Case

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_SAVE_AGAIN = "save it again with save('case.mat', 'mpc', '-v7')"


def case_from_mat(data: bytes) -> Case:
    if b"\x89HDF" in (data[:4], data[512:516]):
        raise InputError(f"this is a version 7.3 (HDF5) MAT-file; {_SAVE_AGAIN}")
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise InputError(f"this is not a MAT-file of version 5 to 7; {_SAVE_AGAIN}")
    try:
        plain = _unpacked(data, order)
        with warnings.catch_warnings(action="ignore"):
            saved = loadmat(io.BytesIO(plain))
        variables = {name: _plain(value) for name, value in saved.items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged file.
        raise InputError(f"the MAT-file is damaged or cut short ({error})") from None
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"the file holds several cases ({', '.join(cases)}); save one, or name one mpc")
    return (
        Case(variables["mpc" if "mpc" in cases else cases[0]]) if cases else Case.of_variables(variables, {})
    )


def _plain(value: Any) -> Any:
    """SciPy's value in the forms that a `.m` file gives."""
    if sparse.issparse(value):
        return (value,) if value.nnz else ()
    if not isinstance(value, np.ndarray):
        return (value,)
    if value.dtype.names and value.size == 1:
        return {name: _plain(value.flat[0][name]) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return "".join(value.flat)
    # pandapower and old PYPOWER versions save branches as complex numbers.
    if value.dtype.kind in "biufc" and value.ndim == 2:
        return np.array(value.real, dtype=np.float64)
    return (value,) if value.size else ()


def _unpacked(data: bytes, order: str) -> bytes:
    """The file without compression, within the size limit, and with a structure that is safe to hand on."""
    parts, room = [data[:_HEADER_BYTES]], limits.FILE_BYTES
    position = _HEADER_BYTES
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        end = position + 8 + size
        part = data[position:end]
        if kind == _COMPRESSED:
            part = zlib.decompressobj().decompress(part[8:], room + 1)
        if (room := room - len(part)) < 0:
            raise InputError(
                f"the file unpacks to more than the limit of {limits.FILE_BYTES // limits.MIB} MiB"
            )
        _check_elements(memoryview(part), order, depth=0)
        parts.append(part)
        position = end
    return b"".join(parts)


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    found, position = [], 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        # A small element packs its size beside its type, and its data into the second word.
        kind, size, start = (
            (kind & 0xFFFF, kind >> 16, position + 4) if kind >> 16 else (kind, size, position + 8)
        )
        if start + size > len(data) or (start == position + 4 and size > 4):
            raise ValueError("an element passes the end")
        found.append((kind, data[start : start + size]))
        position = max(position + 8, start + size + -(start + size) % 8)
    return found


def _check_elements(data: memoryview, order: str, depth: int) -> None:
    """SciPy trusts the types and sizes that a file states, and crashes the interpreter on false ones."""
    if depth > limits.NESTING:
        raise InputError(f"the nesting is deeper than the limit of {limits.NESTING} levels")
    for kind, content in _elements(data, order):
        if kind == _MATRIX:
            _check_matrix(content, order)
            _check_elements(content, order, depth + 1)
        elif kind not in (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18):
            raise ValueError(f"unknown element type {kind}")


def _check_matrix(content: memoryview, order: str) -> None:
    elements = _elements(content, order)
    if not elements:
        return
    flags, _ = struct.unpack(f"{order}II", elements[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    cell, structure, instance, text, sparse_matrix, function = 1, 2, 3, 4, 5, 16
    if kind >= function:
        return
    sides = np.frombuffer(elements[1][1], dtype=f"{order}i4").astype(np.float64)
    if len(sides) < 2 or (sides < 0).any() or (kind != sparse_matrix and sides.prod() > len(content)):
        raise ValueError("a matrix states a false size")
    payload = [element_kind == _MATRIX for element_kind, _ in elements[3:]]
    if kind in (cell, structure, instance):
        return
    if payload != [False] * ((3 if kind == sparse_matrix else 1) + (is_complex and kind != text)):
        raise ValueError("a matrix lacks its data")
