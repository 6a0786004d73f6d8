"""Has the installed release write a file of each stored format, its interface, and the program's output.

Run it once for a release, with that release's Python: `python tests/compatibility/record.py FOLDER`.
"""

import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import zmq
from interface import interface

from deeds.launcher import cli

HERE = Path(__file__).resolve().parent
PROBLEMS = HERE.parents[1] / "benchmarks" / "problems"
_numbers = itertools.count(1)


def harmless_keys():
    """Valid, and plainly no secret."""
    secret = f"{next(_numbers):020}".ljust(40, "0").encode()
    return zmq.curve_public(secret), secret


def write(line, *, status=0):
    assert cli.main([word.format(problems=PROBLEMS) for word in line.split()]) == status


def record(folder):
    folder.mkdir(parents=True)
    os.chdir(folder)
    Path("results").mkdir()
    zmq.curve_keypair = harmless_keys
    write("scenario ieee5 --seed 3 --count 1 --horizon 3 --out problems")
    write("solve {problems}/ring4.json --out results/p-deeds.json --trace trace.csv --gap 0.011")
    write("solve {problems}/ring4.json --out results/r-deeds.json --algorithm r-deeds")
    write(
        "solve {problems}/ring4.json --out results/not-found.json --algorithm r-deeds --iterations 3",
        status=3,
    )
    write("solve {problems}/infeasible-lines.json --out results/infeasible.json", status=3)
    write("baseline {problems}/ring4.json --out results/baseline.json")
    write("split {problems}/ring4.json --out bundles --gap 0 --time-limit 600 --memory-mb 512")
    write("simulate {problems}/ring4.json results/p-deeds.json --step-seconds 20 --out frequency.json")
    Path("frequency.html").unlink()
    Path("interface.json").write_text(json.dumps(interface()) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        write(f"compose {{problems}}/ring4.json --out {scratch}/d --algorithm deeds --trace trace.csv")
        shutil.copytree(f"{scratch}/d/compose", "deployment/compose")
        shutil.copy(f"{scratch}/d/docker-compose.yml", "deployment")
        printed = subprocess.check_output([sys.executable, "-P", HERE / "program.py"], cwd=scratch)
    Path("program.txt").write_bytes(printed)
    for result in Path("results").iterdir():
        result.write_text(result.read_text().replace(f'"host": "{socket.gethostname()}"', '"host": "lab1"'))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
