"""Picks the back end that the settings ask for."""

from deeds.agents.backends import cpu
from deeds.agents.backends.interface import Backend
from deeds.cases.errors import InputError


def require_backend(name: str) -> None:
    """Raises InputError, saying what to install, if this machine lacks it. Safe before a fork."""
    if name == "native" and cpu.NATIVE is None:
        raise InputError(
            "--backend native: the C kernels were not built. Install a C compiler and Python's headers, "
            "then run `pip install .` in the checkout again; or use --backend numpy"
        )
    if name == "cuda":
        raise InputError("--backend cuda: no CUDA device; `pip install '.[cuda]'`")


def choose_backend(name: str, slot: int = 0) -> Backend:
    """`slot` numbers the agents of one host, to spread them over its GPUs."""
    require_backend(name)
    return cpu.NUMPY if name == "numpy" else cpu.NATIVE or cpu.NUMPY
