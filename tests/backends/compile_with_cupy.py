"""Compiles the installed kernels as `cupy.RawModule` does, on a machine with no GPU.

Only what asks the driver is replaced: the device's architecture, and the loading of the binary.
"""

import os
import tempfile
from types import SimpleNamespace

from deeds.agents.backends.cuda import device

with tempfile.TemporaryDirectory() as cache:
    os.environ["CUPY_CACHE_DIR"] = cache
    cupy, binaries = device.load_cupy(), []

    class Module(cupy.cuda.function.Module):
        def load(self, binary):
            binaries.append(binary)

    compiler = cupy.cuda.compiler
    compiler.function = SimpleNamespace(Module=Module)
    compiler._get_arch = lambda: "80"
    compiler._get_arch_for_options_for_nvrtc = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    cupy._core.core.compile_with_cache(device.source(), device.OPTIONS, prepend_cupy_headers=False)

(binary,) = binaries
assert binary.startswith(b"\x7fELF")
assert all(kernel.encode() in binary for kernel in device.KERNELS)
print(f"CuPy {cupy.__version__} compiled the kernels")
