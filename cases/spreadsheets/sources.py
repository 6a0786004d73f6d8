"""What a user may give as a table: a file, or a pandas data frame. pandas is never imported to find out."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from deeds.cases.errors import InputError


class PandasData(Protocol):
    """A DataFrame or a Series."""

    def reset_index(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Frame:
    data: Any
    argument: str

    def __str__(self) -> str:
        return f"the {self.argument} data frame"


TableLike = str | os.PathLike[str] | PandasData
TableSource = Path | Frame
"""As text, it names the table in errors and notes."""


def table_source(given: object, argument: str) -> TableSource:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if (pandas := sys.modules.get("pandas")) and isinstance(given, pandas.DataFrame | pandas.Series):
        return Frame(given, argument)
    raise InputError(
        f"{argument} must be the path of a CSV or xlsx file, or a pandas DataFrame or Series, "
        f"not a {type(given).__name__}"
    )
