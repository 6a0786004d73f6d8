from typing import Any

from numpy.typing import NDArray

def weigh(*arguments: NDArray[Any] | int) -> None: ...
