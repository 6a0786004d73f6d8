"""What the tests of containers and of lab machines share."""

import csv
import importlib.util
import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
UV = (sys.executable, "-m", "uv")
COMPILE_WITH_CUPY = ROOT / "tests/backends/compile_with_cupy.py"
DAY = ROOT / "tests/data/battery-day.json"
"""Five buses in two islands, which only a link joins."""
COMPUTED = ("status", "schedule", "welfare", "generation_cost", "bound", "flows", "prices")


def run(*words, **options):
    """Standard output and error together, of a command that must succeed."""
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run([*map(str, words)], check=False, **merged | options)
    assert done.returncode == 0, f"{words} ended with {done.returncode}:\n{done.stdout[-5000:]}"
    return done.stdout


def environment_with(requirement, folder, **options):
    """The `deeds` command of a new environment, which borrows this one's libraries."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
    run(*pip, "install", "--no-deps", requirement, **options)
    libraries = str(Path(importlib.util.find_spec("numpy").origin).parents[1])
    next(folder.glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(libraries)
    return folder / "bin/deeds"


def assert_same(path, expected, trace=None):
    """Bit for bit: JSON holds each float exactly. Returns the result at `path`."""
    result = json.loads(path.read_text())
    assert result["schedule"]
    assert {name: result[name] for name in COMPUTED} == {name: expected[name] for name in COMPUTED}
    assert result["messages"]["count"] == expected["messages"]["count"]
    if trace:
        rows = [row for row in csv.DictReader(trace.read_text().splitlines()) if row["repeated"] == "0"]
        assert len(rows) == result["messages"]["count"]
    return result
