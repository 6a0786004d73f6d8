from typing import Any

from numpy.typing import NDArray

def join_rows(*arguments: NDArray[Any] | int) -> bytes: ...
