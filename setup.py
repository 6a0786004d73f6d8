"""Builds the C extensions. They are optional: without a compiler, agents use NumPy and Python."""

import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("agents/backends")
# A fused multiply-add rounds differently, and tables must equal NumPy's bit for bit.
FLAGS = (
    ["/O2", "/fp:precise", "/std:c11"]
    if sys.platform == "win32"
    else ["-O3", "-ffp-contract=off", "-fno-trapping-math"]
)
# One wheel serves every Python from 3.11 on, but a free-threaded Python has no stable ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")

setup(
    ext_modules=[
        Extension(
            ".".join(["deeds", *source.parent.parts, f"_{source.stem}"]),
            [source.as_posix()],
            depends=[header.as_posix() for header in sorted(SOURCES.rglob("*.h"))],
            extra_compile_args=FLAGS,
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
            py_limited_api=STABLE_ABI,
            optional=True,
        )
        for source in [*sorted(SOURCES.glob("*/*.c")), Path("agents/turns.c"), Path("protocol/wire.c")]
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
