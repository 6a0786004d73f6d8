"""The part of CuPy that the back end calls, with the kernels' own source running on the CPU."""

import math
import os
import shutil
import struct
import subprocess
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from deeds.agents.backends.cuda import device

SHIM = Path(__file__).with_name("cuda_on_cpu.cpp")


class Emulator:
    """The shim as a process. A sanitizer's first finding ends it."""

    def __init__(self, folder, *flags, source=None):
        if not shutil.which("g++"):
            pytest.skip("needs g++ to run the CUDA kernels on the CPU")
        (folder / "kernels.cu").write_text(source or device.source())
        program, self._log = folder / "emulator", folder / "log"
        options = ["-std=c++20", "-O1", "-pthread", "-ffp-contract=off", *flags]
        subprocess.run(["g++", *options, "-I", folder, SHIM, "-o", program], check=True)
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def launch(self, name, grid, block, arguments):
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31
        arrays = [a.memory if isinstance(a, DeviceArray) else np.array([a]) for a in arguments]
        request = [struct.pack("16sqqq", name.encode(), blocks, threads, len(arguments))]
        for argument, array in zip(arguments, arrays, strict=True):
            assert isinstance(argument, DeviceArray | np.generic), "a kernel cannot read the host's memory"
            assert array.itemsize == 8
            kind = array.dtype.kind.upper() if isinstance(argument, DeviceArray) else array.dtype.kind
            request += [struct.pack("qq", ord(kind), array.nbytes), array.tobytes("A")]
        self._process.stdin.write(b"".join(request))
        self._process.stdin.flush()
        for array in arrays:
            if self._process.stdout.readinto(array.reshape(-1).data) != array.nbytes:
                raise RuntimeError(self._log.read_text())


class DeviceArray:
    """Opaque, so that host code cannot compute on it by mistake."""

    def __init__(self, memory):
        self.memory = memory

    def __getitem__(self, part):
        return DeviceArray(self.memory[part])


class FakeCupy:
    def __init__(self, emulator, devices=1):
        self._emulator, self._live = emulator, weakref.WeakSet()
        self.limit, self.peak_bytes = None, 0
        self.faulty_launch = math.inf
        self.opened, self.launches, self.uploads, self.downloads = [], [], [], []
        properties = {"name": b"Emulated", "major": 7, "minor": 5, "totalGlobalMem": 2**33}
        self.cuda = SimpleNamespace(
            Device=lambda number: SimpleNamespace(
                use=lambda: self.opened.append(number), mem_info=(2**33, 2**33)
            ),
            runtime=SimpleNamespace(
                getDeviceCount=lambda: devices,
                getDeviceProperties=lambda _: properties,
                deviceSynchronize=self._check,
            ),
        )
        self.RawModule = lambda *, code, options: SimpleNamespace(get_function=self._kernel)

    @property
    def used_bytes(self):
        return sum(array.memory.nbytes for array in self._live)

    def get_default_memory_pool(self):
        return SimpleNamespace(
            set_limit=lambda size: setattr(self, "limit", size), free_all_blocks=self._check
        )

    def empty(self, shape, dtype):
        return self._allocate(np.full(shape, 12345, dtype))

    def asarray(self, array):
        self.uploads.append(array.nbytes)
        return self._allocate(array.copy("K"))

    def asnumpy(self, array):
        self._check()
        self.downloads.append(array.memory.nbytes)
        return array.memory.copy()

    def _check(self):
        """As on a GPU, a launch returns before it faults, and every later call fails."""
        if len(self.launches) >= self.faulty_launch:
            raise RuntimeError("cudaErrorLaunchTimeout: the launch timed out and was terminated")

    def _allocate(self, memory):
        self._check()
        if self.used_bytes + memory.nbytes > self.limit:
            raise MemoryError(f"Out of memory allocating {memory.nbytes} bytes")
        self._live.add(array := DeviceArray(memory))
        self.peak_bytes = max(self.peak_bytes, self.used_bytes)
        return array

    def _kernel(self, name):
        def launch(grid, block, args):
            self._check()
            self.launches.append(name)
            self._emulator.launch(name, grid, block, args)

        return launch
