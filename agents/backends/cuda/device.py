"""One GPU: its kernels, its memory budget, and the tables that stay on it. Only this file calls CuPy."""

import contextlib
import ctypes
import importlib
import importlib.util
import math
import os
import sys
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deeds.agents.backends.dense.table import Box, Table
from deeds.cases.errors import InputError
from deeds.cases.model.problem import Floats

KERNELS = (
    "fill_table",
    "join_tables",
    "join_rows",
    "factor_ties",
    "solve_ties",
    "respond_ties",
    "respond_blocks",
)
OPTIONS = ("--fmad=false",)
THREADS = 64
"""Per block, as in kernels.cu."""
MOST_STEPS = 1 << 24
"""Inner-loop steps of one thread, summed over a launch's blocks: about 10^9 pairs of cells.

The driver resets a card that drives a display if one launch takes about two seconds."""
BUDGET_VARIABLE = "DEEDS_GPU_MEMORY_MB"
DEFAULT_BUDGET_MB = 1024
USABLE = 0.75
"""Of the budget. CuPy's pool loses the rest to rounding and to split blocks."""
ADVICE = (
    "On a machine with a GPU, install NVIDIA's driver for CUDA 12, then CuPy with `pip install '.[cuda]'`"
)


def missing() -> str | None:
    """What this machine must install to use a GPU. It neither imports CuPy nor starts the driver."""
    lacks = [] if importlib.util.find_spec("cupy") else ["CuPy"]
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        lacks.append("NVIDIA driver")
    return f"this machine has no {' and no '.join(lacks)}. {ADVICE}" if lacks else None


def source() -> str:
    """With its header written in, because CuPy's cache of compiled kernels looks only at this text."""
    folder, header = Path(__file__).parent, "../newton/ties.h"
    text, included = ((folder / name).read_text(encoding="utf-8") for name in ("kernels.cu", header))
    return text.replace(f'#include "{header}"', included)


def load_cupy() -> Any:
    return importlib.import_module("cupy")


def device_names() -> list[str]:
    """This starts the driver, after which the process must not fork, but it opens no context."""
    runtime = load_cupy().cuda.runtime
    devices = [runtime.getDeviceProperties(number) for number in range(runtime.getDeviceCount())]
    return [
        f"{d['name'].decode()}, sm_{d['major']}{d['minor']}, {d['totalGlobalMem'] // 2**20:,} MB"
        for d in devices
    ]


def budget_mb() -> float:
    """The most device memory that one agent takes."""
    text = os.environ.get(BUDGET_VARIABLE) or DEFAULT_BUDGET_MB
    try:
        if 1 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{BUDGET_VARIABLE} must be a number of MB from 1 up, not {text!r}")


class Device:
    def __init__(self, slot: int) -> None:
        """Opens a context on the GPU whose turn it is, and compiles the kernels."""
        self._cupy = cupy = load_cupy()
        device = cupy.cuda.Device(slot % max(cupy.cuda.runtime.getDeviceCount(), 1))
        device.use()
        free_bytes, _ = device.mem_info
        limit = int(min(budget_mb() * 2**20, free_bytes / 2))
        cupy.get_default_memory_pool().set_limit(size=limit)
        self.budget_bytes = int(USABLE * limit)
        module = cupy.RawModule(code=source(), options=OPTIONS)
        self._kernels = {name: module.get_function(name) for name in KERNELS}
        self._resident: weakref.WeakSet[DeviceTable] = weakref.WeakSet()

    def upload(self, array: NDArray[Any]) -> Any:
        # A kernel gets a bare pointer, and would read a strided view wrongly.
        return self._cupy.asarray(np.ascontiguousarray(array))

    def download(self, array: Any) -> NDArray[Any]:
        result: NDArray[Any] = self._cupy.asnumpy(array)
        return result

    def empty(self, count: int, dtype: type = np.float64) -> Any:
        return self._cupy.empty(count, dtype=dtype)

    def launch(self, kernel: str, blocks: int, steps: int, *arguments: Any) -> None:
        """Runs `blocks` blocks whose threads take up to `steps` steps each, and raises if one faults.

        Python's ints and floats go as the kernels' `Int` and `double`.
        """
        typed = [
            np.int64(a) if type(a) is int else np.float64(a) if type(a) is float else a for a in arguments
        ]
        at_once = max(MOST_STEPS // steps, 1)
        for first in range(0, blocks, at_once):
            self._kernels[kernel]((min(at_once, blocks - first),), (THREADS,), (*typed, np.int64(first)))
            # Windows would otherwise queue several launches as one.
            self._cupy.cuda.runtime.deviceSynchronize()

    def keep(self, box: Box, cells: Any) -> Table:
        table = DeviceTable(box, self.download(cells).reshape(box.shape), cells)
        self._resident.add(table)
        return table

    def cells_of(self, table: Table) -> Any:
        held = table.cells if isinstance(table, DeviceTable) else None
        return self.upload(table.values) if held is None else held

    def make_room(self, size_bytes: int, *operands: Table) -> None:
        """Drops tables from the device until `size_bytes`, `operands` included, fits beside the rest."""
        others = sorted(
            (table for table in self._resident if table not in operands), key=lambda t: t.box.size
        )
        while others and size_bytes + 8 * sum(table.box.size for table in others) > self.budget_bytes:
            table = others.pop()
            table.cells = None
            self._resident.remove(table)

    def close(self) -> None:
        """Gives the memory back, for the other agents on this GPU. After a fault, every call may fail."""
        with contextlib.suppress(Exception):
            self.make_room(self.budget_bytes)
            self._cupy.get_default_memory_pool().free_all_blocks()


class DeviceTable(Table):
    """Stays on the device for the next join. The host has it too, since a fault loses device memory."""

    def __init__(self, box: Box, values: Floats, cells: Any) -> None:
        super().__init__(box, values)
        self.cells = cells
