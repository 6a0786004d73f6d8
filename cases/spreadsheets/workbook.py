"""The sheets of an xlsx workbook, as rows of values."""

import io
import warnings
import zipfile
from itertools import zip_longest
from typing import Any

import openpyxl

from deeds.cases import limits
from deeds.cases.errors import InputError

Rows = list[tuple[int, list[Any]]]
"""Each row that holds something, after its number in the file."""


class Uncalculated(str):
    """A formula whose result the file does not hold."""


def read_sheets(data: bytes) -> dict[str, Rows]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "content.xml" in archive.namelist():
                raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(
                    f"the file unpacks to more than the limit of {limits.FILE_BYTES // limits.MIB} MiB"
                )
        with warnings.catch_warnings(action="ignore"):
            results, formulas = (
                openpyxl.load_workbook(
                    io.BytesIO(data), read_only=True, data_only=calculated, keep_links=False
                )
                for calculated in (True, False)
            )
            visible = (sheet for sheet in results.worksheets if sheet.sheet_state == "visible")
            return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file.
        raise InputError(f"not a readable xlsx workbook ({type(error).__name__}: {error})") from None


def _rows(results: Any, formulas: Any) -> Rows:
    # Some writers state a false size, which would cut the table short.
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows, cells = [], 0
    for number, pair in enumerate(zip(results.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells += max(len(pair[0]), 1)
        limits.require_at_most(cells, limits.CELLS, "cells")
        values = [_value(result, formula) for result, formula in zip_longest(*pair)]
        if any(str(value).strip() for value in values):
            rows.append((number, values))
    return rows


def _value(result: Any, formula: Any) -> Any:
    if result.value is None:
        # A formula that gave empty text is marked as text.
        uncalculated = formula.data_type == "f" and result.data_type not in ("s", "str")
        return Uncalculated(formula.value) if uncalculated else ""
    # Excel stores 20% as 0.2. Under a heading in per cent, that must not be scaled again.
    if isinstance(result.value, int | float) and result.number_format.endswith("%"):
        return f"{result.value * 100:.12f}%"
    return result.value
