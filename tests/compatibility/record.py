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

import deeds
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.launcher import cli

HERE = Path(__file__).resolve().parent
PROBLEMS = HERE.parents[1] / "benchmarks" / "problems"
LIVE = "problems/ring.json --lookahead 2 --actuals live/actuals.csv --events live/events.csv"
_numbers = itertools.count(1)


def harmless_keys():
    """Valid, and plainly no secret."""
    secret = f"{next(_numbers):020}".ljust(40, "0").encode()
    return zmq.curve_public(secret), secret


def write(line, *, status=0):
    assert cli.main([word.format(problems=PROBLEMS) for word in line.split()]) == status


def record_continuous():
    for name, source in (
        ("devices", HERE.parent / "data/formats/problem-2.json"),
        ("ring", HERE.parents[1] / "examples/lambda-iteration/ring.json"),
    ):
        Path(f"problems/{name}.json").write_text(json.dumps(problem_to_dict(deeds.load(source))) + "\n")
    write("solve problems/devices.json --out results/devices.json --latency-ms 5")
    write("solve problems/ring.json --out results/admm.json --algorithm admm --processes 2")
    write("split problems/ring.json --out bundles-continuous")
    write("split problems/ring.json --out bundles-areas --processes 2")


def record_live():
    Path("live").mkdir()
    Path("live/actuals.csv").write_text("step,town\n2,110\n")
    Path("live/events.csv").write_text("step,id,event\n3,south,out\n")
    write(f"operate {LIVE} --out results/live.json")
    write(f"split {LIVE} --out bundles-live")
    write(f"split {LIVE} --out bundles-live-areas --processes 2")
    with tempfile.TemporaryDirectory() as scratch:
        write(f"compose {LIVE} --out {scratch}/d")
        shutil.copy(f"{scratch}/d/compose/changes.json", "live")
    tables = {"actuals": "live/actuals.csv", "events": "live/events.csv"}
    with deeds.operate(
        "problems/ring.json", lookahead=2, journal="live/unfinished.journal", feeds="live/feeds", **tables
    ) as run:
        run.update("coal", step=3, p_max=100)
        next(run)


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
    record_continuous()
    record_live()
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
