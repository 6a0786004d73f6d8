"""Algorithms that use the public interface, in real processes and from installed packages."""

import csv
import json
import os
import re
import subprocess
import sys
import threading
from importlib.metadata import version

import pytest

import deeds
from deeds.agents.algorithms import ALGORITHMS, BUILT_IN
from deeds.agents.settings import settings_of
from deeds.algorithm import Algorithm
from deeds.launcher import cli
from deeds.launcher.algorithm_package import package_files
from deeds.launcher.splitting import make_bundles
from deeds.protocol.access import Address
from tests import runs
from tests.algorithm.packages import EXAMPLE, RING, install_example, register


def test_the_tutorial_installs_and_finds_the_optimum(tmp_path):
    pytest.importorskip("setuptools", "77")
    environment = os.environ | {"PYTHONPATH": str(install_example(tmp_path))}
    out, trace = tmp_path / "result.json", tmp_path / "trace.csv"
    flags = "--algorithm", "lambda-iteration", "--option", "halvings=20", "--out", out, "--trace", trace
    done = runs.deeds("solve", RING, *flags, env=environment)
    assert done.returncode == 0, done.stderr
    result = deeds.read_result(out)
    # At the price p, coal makes 10 p − 100 and gas 5 p − 100, once p is past 20.
    assert result.prices[2] == pytest.approx([19, 22, 24], abs=2e-3)
    assert result.schedule.generators["gas"] == pytest.approx([0, 10, 20], abs=1e-6)
    assert deeds.verify(RING, result) == []
    assert len(result.history) == 20
    with trace.open() as file:
        assert sum(row["type"] == "SURPLUS" for row in csv.DictReader(file)) == 22 * 2 * 3


def test_the_tutorial_is_short_and_its_page_quotes_it():
    files = [(EXAMPLE / name).read_text() for name in ("lambda_iteration.py", "pyproject.toml")]
    assert sum(text.count("\n") for text in files) < 100
    page = (EXAMPLE.parents[1] / "docs/tutorial.md").read_text(encoding="utf-8")
    quotes = re.findall(r"```(?:python|toml)\n(.*?)```", page, re.DOTALL)
    assert len(quotes) > 3
    assert [quote for quote in quotes if "deeds.solve" not in quote and quote not in "".join(files)] == []


def test_the_example_of_the_reference_runs(capsys):
    page = (EXAMPLE.parents[1] / "docs/own-algorithm.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    exec(code.replace('"any"))', '"any"), processes=1)'), {"__name__": "__main__"})
    assert capsys.readouterr().out == code.rpartition("# ")[2]


SCRIPT = """
from __future__ import annotations
import sys, time
import deeds
from deeds.algorithm import Algorithm, Message, Outcome, Vector

class Ping(Message):
    mw: Vector

def solve(bus):
    mode = bus.options["mode"]
    if mode == "slow" and bus.parent is None:
        time.sleep(4 * 5 / 6)  # Four heartbeats, in which all the others wait.
    if mode == "crash" and bus.number == 3:
        return {}["missing"]
    if mode == "stuck" and bus.number in (1, 4):
        yield from bus.receive(5 - bus.number, Ping)
    if mode == "slow" and bus.parent is not None:
        yield from bus.receive(bus.parent, Ping)
    for child in bus.children:
        if mode == "slow":
            yield from bus.send(child, Ping(mw=[1.0]))
    return Outcome(reason="all went well")

algorithm = Algorithm(name="mine", solve=solve, options={"mode": ""})
for mode, processes in (("slow", 2), ("crash", 2), ("stuck", None)):
    try:
        how = {"options": {"mode": mode}, "processes": processes, "timeout": 5}
        print(deeds.solve(sys.argv[1], algorithm=algorithm, **how).cause)
    except deeds.RunError as error:
        print(error)
"""


def test_a_script_passes_its_own_and_learns_of_a_crash_and_of_a_true_deadlock(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script, RING], capture_output=True, text=True, check=True)
    slow, *crash, stuck = done.stdout.splitlines()
    assert "all went well" in slow
    assert crash[0].startswith("bus 3 failed: KeyError: 'missing'")
    assert 'return {}["missing"]' in "".join(crash)
    wait = r"waits for Ping \(script.py, line 17\) from bus"
    assert re.fullmatch(f"deadlock: bus 1 {wait} 4, which {wait} 1", stuck)


def test_a_passed_algorithm_is_in_no_stored_bundle_and_must_be_picklable():
    lock = threading.Lock()
    algorithm = Algorithm(name="mine", solve=lambda bus: lock)
    for _, text in make_bundles(deeds.load(RING), settings_of(algorithm), Address("127.0.0.1")):
        assert json.loads(text)["settings"]["algorithm"] == "mine"
    with pytest.raises(deeds.InputError, match=r"mine cannot be copied .*lock"):
        deeds.solve(RING, algorithm=algorithm)


@pytest.fixture
def site(tmp_path, monkeypatch):
    good = "from deeds.algorithm import Algorithm\nA = Algorithm(name='good', solve=print, options={'n': 1})"
    register(tmp_path, "plug_good", "good = plug_good:A", good)
    register(tmp_path, "plug_broken", "broken = plug_broken:A", "import plug_absent")
    register(tmp_path, "plug_odd", "odd = os:getcwd\nrenamed = plug_good:A\np-deeds = plug_broken:A")
    register(tmp_path, "plug_one", "twice = plug_good:A")
    register(tmp_path, "plug_two", "twice = plug_good:A")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    ALGORITHMS.pop("good", None)
    sys.modules.pop("plug_good", None)


def test_a_broken_or_clashing_package_spoils_no_other(site, capsys):
    for name, text in {
        "broken": r"from the package plug_broken .* No module named 'plug_absent' \(.*py, line 1\)",
        "odd": "is os:getcwd, which is not a deeds.algorithm.Algorithm",
        "renamed": "calls itself good",
        "twice": "the packages plug_one and plug_two each register",
        "god": "no algorithm 'god' is installed on .*did you mean 'good'",
    }.items():
        with pytest.raises(deeds.InputError, match=text):
            deeds.solve(RING, algorithm=name)
    assert cli.main(["algorithms"]) == 0
    listed = capsys.readouterr().out
    assert re.search(r"good +plug_good +continuous +n=1", listed)
    assert re.search(r"p-deeds +plug_odd +- +unusable: the name is that of a built-in", listed)


def test_a_built_in_algorithm_searches_no_packages(monkeypatch):
    monkeypatch.setattr("importlib.metadata.entry_points", lambda **group: pytest.fail("it searched"))
    assert all(settings_of(name).algorithm == name for name in BUILT_IN)


def test_a_deployment_holds_the_package_until_another_replaces_it(site):
    assert cli.main(["compose", str(RING), "--algorithm", "good", "--out", str(out := site / "out")]) == 0
    assert (out / "compose/package/site/plug_good.py").read_text() == (site / "plug_good.py").read_text()
    assert (out / "source/api/algorithm/__init__.py").exists()
    assert f"deeds-dispatch:{version('deeds-dispatch')}-good" in (out / "docker-compose.yml").read_text()
    assert any(name.endswith("dist-info/entry_points.txt") for name in package_files("good"))
    assert cli.main(["compose", str(RING), "--out", str(out)]) == 0
    assert not (out / "compose/package").exists()
