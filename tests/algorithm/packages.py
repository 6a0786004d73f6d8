"""The tutorial's package, installed with no network in a folder that goes on PYTHONPATH."""

import shutil
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples/lambda-iteration"
RING = EXAMPLE / "ring.json"


def install_example(folder):
    source = shutil.copytree(EXAMPLE, folder / "source")
    flags = "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"
    command = [sys.executable, "-m", "pip", "install", *flags, "--target", folder / "site", source]
    subprocess.run(command, check=True)
    return folder / "site"


def register(site, package, entry, code=None):
    """What pip leaves of a package with this entry point, and with one module of the package's name."""
    info = site / f"{package}-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[deeds.algorithms]\n{entry}\n")
    if code is not None:
        (site / f"{package}.py").write_text(code)
