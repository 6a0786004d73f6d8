from typing import Any

from numpy.typing import NDArray

def respond(*arguments: NDArray[Any] | bytes | float) -> tuple[bytes, ...]: ...
