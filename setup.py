"""Builds the C kernels. They are optional: without a compiler, agents use NumPy."""

import sys
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("agents/backends")
# A fused multiply-add rounds differently, and tables must equal NumPy's bit for bit.
FLAGS = (
    ["/O2", "/fp:precise"] if sys.platform == "win32" else ["-O3", "-ffp-contract=off", "-fno-trapping-math"]
)

setup(
    ext_modules=[
        Extension(
            f"deeds.agents.backends.{source.stem}._{source.stem}",
            [source.as_posix()],
            depends=[header.as_posix() for header in sorted(SOURCES.rglob("*.h"))],
            extra_compile_args=FLAGS,
            py_limited_api=True,
            optional=True,
        )
        for source in sorted(SOURCES.glob("*/*.c"))
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
