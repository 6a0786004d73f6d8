"""Picks the back end that the settings ask for."""

import functools
import subprocess
import sys

from deeds.agents.backends import cpu
from deeds.agents.backends.cuda import device
from deeds.agents.backends.cuda.backend import CudaBackend
from deeds.agents.backends.interface import Backend
from deeds.cases.errors import InputError

COUNT_DEVICES = "import cupy; raise SystemExit(0 if cupy.cuda.runtime.getDeviceCount() else 'no device')"


def lack(name: str) -> str | None:
    """Why this machine cannot run the back end, and what to install. Safe before a fork."""
    if name == "native" and cpu.NATIVE is None:
        return "the C kernels were not built. Install a C compiler and Python's headers, then `pip install .`"
    if name == "cuda":
        return _cuda_lack() or _device_lack()
    return None


def require_backend(name: str) -> None:
    _refuse(name, lack(name))
    if name == "cuda" or (name == "auto" and not _cuda_lack()):
        device.budget_mb()


def choose_backend(name: str, slot: int = 0) -> Backend:
    """`slot` numbers the agents of one host, to spread them over its GPUs. None is opened yet."""
    _refuse(name, _cuda_lack() if name == "cuda" else lack(name))
    on_cpu = cpu.NUMPY if name == "numpy" else cpu.NATIVE or cpu.NUMPY
    if name == "cuda" or (name == "auto" and not _cuda_lack()):
        return CudaBackend(on_cpu, slot, always=name == "cuda")
    return on_cpu


def _refuse(name: str, reason: str | None) -> None:
    if reason:
        raise InputError(f"--backend {name} cannot run: {reason}")


@functools.cache
def _cuda_lack() -> str | None:
    return device.missing()


def _device_lack() -> str | None:
    # In a process of its own, because one that has started the driver cannot fork agents that use it.
    probe = subprocess.run(
        [sys.executable, "-P", "-c", COUNT_DEVICES], capture_output=True, text=True, check=False
    )
    if not probe.returncode:
        return None
    reason = (probe.stderr.strip().splitlines() or ["it crashed"])[-1]
    return f"CuPy finds no GPU ({reason}); check `nvidia-smi` and CUDA_VISIBLE_DEVICES"
