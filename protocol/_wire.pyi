from collections.abc import Callable
from typing import Any

def compile(
    layout: tuple[Any, ...], write: Callable[[Any], bytes], read: Callable[[bytes], Any], /
) -> tuple[Callable[[Any], bytes], Callable[[bytes], Any]]: ...
