"""What every message has, and the array types that its fields may use."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

# The codec reads the wire dtype and the number of dimensions from these annotations.
Vector = Annotated[NDArray[np.float64], "<f8", 1]
Matrix = Annotated[NDArray[np.float64], "<f8", 2]
Matrix32 = Annotated[NDArray[np.float32], "<f4", 2]
IntVector = Annotated[NDArray[np.int64], "<i8", 1]
IntMatrix = Annotated[NDArray[np.int64], "<i8", 2]

T = TypeVar("T")


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Declares a message, or a group of fields within one. It is frozen for mypy alone, which is quicker."""
    return dataclass(kw_only=True, eq=False, repr=False)(cls)


@record
class Message:
    """A subclass is named on the wire by its class name."""

    TYPE: ClassVar[str]
    """The heading under which the broker meters it, such as UTIL."""

    round: int = 0
    """The sweep that it belongs to; 0 while the tree is built."""

    @property
    def rows(self) -> int:
        """How many table rows it carries."""
        return 0
