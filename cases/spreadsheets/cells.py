"""Cells, and the numbers and names in them as people in different countries write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

from deeds.cases.errors import InputError
from deeds.cases.remarks import quoted

POWER_UNITS = {"": 1.0, "mw": 1.0, "kw": 1e-3, "w": 1e-6, "gw": 1e3}
ENERGY_UNITS = {f"{unit}h" if unit else "": factor for unit, factor in POWER_UNITS.items()}
SHARE_UNITS = {"": 1.0, "pu": 1.0, "p.u.": 1.0, "%": 0.01}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_DASHES = dict.fromkeys(map(ord, "\u2212\u2013\u2010\u2011"), "-")
_QUANTITY = re.compile(
    r"(?:[$€£](?=-))?(?P<sign>[-+]?) ?[$€£]? ?"
    r"(?P<digits>[0-9.,][0-9.,'\u2019 ]*+)(?P<exponent>e[-+]?[0-9]{1,3})? ?"
    r"(?P<unit>[kmg]?wh?|%|[$€£]?)"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,'\u2019 ])[0-9]{3}(?:\1[0-9]{3})*")
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_UNIT = r"(?:(?:[$€£]|eur|usd|gbp|chf|ct) ?/ ?)?[kmg]wh?(?: ?/ ?(?:min|h|step))?|[km]var?|%|p\.?u\.?"
_UNIT_PLACES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(.*?) ?[(\[](?:in |en )?({_UNIT})[)\]](.*)",
        r"(.+?) ?[(\[]([^()\[\]]*)[)\]]()",
        rf"(.+?)(?: in | en |, | / |[ _/])({_UNIT})()",
    )
)
_MISSING = ("n/e", "n/a", "#n/a", "#nv", "na", "nan", "nd", "null", "none", "-", "--", "k.a.")


class Label(int):
    """The number of a data frame's row or column. As text, it is what the frame calls it."""

    text: str
    is_index: bool
    value: Any

    def __new__(cls, number: int, text: str, is_index: bool = False, value: Any = None) -> "Label":
        label = super().__new__(cls, number)
        label.text, label.is_index, label.value = text, is_index, value
        return label

    def __str__(self) -> str:
        return self.text


HEADINGS = Label(0, "of headings")


class Cell(NamedTuple):
    value: Any
    """Text, or the number, date or time that a workbook holds."""
    row: int
    column: int

    @property
    def text(self) -> str:
        whole = isinstance(self.value, float) and self.value.is_integer()
        return str(int(self.value) if whole else self.value).translate(_INVISIBLE).strip()

    def fault(self, text: object, heading: str = "") -> InputError:
        if isinstance(self.column, Label):
            place = f"{self.column}" if self.column.is_index else f"column {self.column}"
            return InputError(
                f"{place}: {text}" if self.row is HEADINGS else f"row {self.row}, {place}: {text}"
            )
        column = f"{self.column} ({quoted(heading)})" if heading else self.column
        return InputError(f"row {self.row}, column {column}: {text}")


def folded(text: str) -> str:
    """Text without the differences that people do not mean: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_INVISIBLE | _DASHES).casefold().split())


def split_unit(text: str) -> tuple[str, str]:
    """A heading without its unit, and the unit: `Bus 3 [kW]` is Bus 3 in kw."""
    for place in _UNIT_PLACES:
        if match := place.fullmatch(" ".join(text[:300].split())):
            return (match[1] + match[3]).strip(), folded(match[2]).replace(" ", "")
    return text, ""


def heading_parts(text: str) -> tuple[str, str]:
    """A heading's name, with only its letters and digits, and its unit: `P max [MW]` is pmax in mw."""
    name, unit = split_unit(folded(text[:300]))
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name)), unit


def spelt(unit: str) -> str:
    """A folded unit as it is usually written: mw/min is MW/min."""
    unit = re.sub(r"eur|usd|gbp|chf|[mg](?=w)|w", lambda match: match[0].upper(), unit)
    return unit.replace("mva", "Mva")


def own_unit(cell: Cell) -> str:
    """The unit that a cell writes after its number."""
    if not isinstance(cell.value, str) or cell.value[-1:].isdigit():
        return ""
    match = _QUANTITY.fullmatch(folded(cell.value))
    return match["unit"].strip("$€£") if match else ""


def is_missing(cell: Cell) -> bool:
    return not cell.text or folded(cell.text) in _MISSING


def is_number(cell: Cell) -> bool:
    if isinstance(cell.value, str):
        return bool(_QUANTITY.fullmatch(folded(cell.value)))
    return isinstance(cell.value, int | float) and not isinstance(cell.value, bool)


class Numbers:
    """Reads the numbers of one table. Those with a single reading settle what 1,234 or 1.234 means."""

    def __init__(self, cells: Iterable[Cell], delimiter: str | None) -> None:
        texts = (
            folded(cell.value) for cell in cells if isinstance(cell.value, str) and not cell.value.isdigit()
        )
        matches = filter(None, map(_QUANTITY.fullmatch, texts))
        marks = {_decimal_mark(match["digits"].strip()) for match in matches} - {None}
        # With no evidence either way, the delimiter vouches only for the mark that usually goes with it.
        self._decimal = marks.pop() if len(marks) == 1 else None
        self._usual = None if marks else {",": ".", "|": ".", ";": ","}.get(delimiter or "")

    def read(self, value: Any, units: dict[str, float], unit: str = "") -> float:
        """The number in a cell. `unit` is its column's, and holds unless the cell names its own."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            return _scaled(value, units[unit])
        text = folded(str(value))
        match = _QUANTITY.fullmatch(text) if isinstance(value, str) else None
        if not match:
            hint = "; fill in the missing value" if text in _MISSING else ""
            raise InputError(f"{quoted(str(value))} is not a number{hint}" if text else "the cell is empty")
        unit = match["unit"].strip("$€£") or unit
        if unit not in units:
            raise InputError(f"{quoted(value)} has a unit that does not fit this column")
        digits = self._plain(match["digits"].strip())
        if digits is None:
            raise InputError(f"{quoted(value)} is not a number")
        return _scaled(float(match["sign"] + digits + (match["exponent"] or "")), units[unit])

    def _plain(self, digits: str) -> str | None:
        mark = _decimal_mark(digits)
        if _TWO_READINGS.fullmatch(digits):
            mark = self._decimal or (self._usual if self._usual == digits[-4] else None)
            if mark is None:
                whole = digits[:-4] + digits[-3:]
                raise InputError(
                    f"{digits!r} could mean {whole} or about {digits[:-4]}; write {whole} or {digits}0"
                )
        whole, _, fraction = digits.partition(mark or "\n")
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"\D", "", whole)
        return f"{whole}.{fraction}" if (whole + fraction).isdigit() else None


def _scaled(value: float, factor: float) -> float:
    if abs(value) > 1e300:
        raise InputError("the number is too large")
    # Dividing is exact where multiplying by 0.001 is not.
    divisor = round(1 / factor, 9)
    return value / divisor if factor < 1 and divisor.is_integer() else value * factor


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove."""
    marks = re.sub(r"[^.,]", "", digits)
    if not marks or _TWO_READINGS.fullmatch(digits):
        return None
    if marks.count(marks[-1]) == 1:
        return marks[-1]
    return {".": ",", ",": "."}[marks[-1]] if _GROUPED.fullmatch(digits) else None
