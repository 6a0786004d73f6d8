"""The oldest version of each library that pyproject.toml allows."""

import datetime
import json
import pickle
import re
import sys
import tomllib

import openpyxl
import pytest
import scipy.io

import deeds
from tests.deploy.system import COMPILE_WITH_CUPY, ROOT, UV, run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
TOGETHER, ALONE = ("baseline", "cuda", "pandas", "report"), ("pandapower",)
"""Extras. The others' floors are the locked versions, with which every test runs."""
FOR_DEVELOPERS = ("benchmarks", "ci", "test")


def floors(requirements):
    pairs = (re.match(r"([\w-]+)>=([\d.]+)", text) for text in requirements if not text.startswith("deeds-"))
    return [f"{pair[1]}=={pair[2]}" for pair in pairs]


def floors_of(extras):
    return floors(text for extra in extras for text in PROJECT["optional-dependencies"][extra])


def test_no_floor_goes_untested():
    locked = (ROOT / "requirements.lock").read_text().split()
    for floor in floors_of(PROJECT["optional-dependencies"].keys() - {*TOGETHER, *ALONE, *FOR_DEVELOPERS}):
        assert floor in locked or f"{floor}.0" in locked


@pytest.fixture(scope="module")
def oldest(wheel, tmp_path_factory):
    """The programs of a clean environment."""
    folder = tmp_path_factory.mktemp("oldest")
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    pins = (*floors(PROJECT["dependencies"]), *floors_of(TOGETHER))
    run(
        *UV,
        "pip",
        "install",
        "--python",
        folder,
        "--compile-bytecode",
        f"{wheel}[{','.join(TOGETHER)}]",
        *pins,
    )
    return folder / "bin"


@pytest.mark.system
@pytest.mark.timeout(900)
def test_cupy_compiles_the_kernels_with_only_the_extra(oldest):
    assert "compiled the kernels" in run(oldest / "python", "-I", COMPILE_WITH_CUPY, env={})


@pytest.mark.system
@pytest.mark.timeout(900)
def test_each_library_does_its_work_at_its_floor(oldest, installed, tmp_path):
    case = {
        "version": "2",
        "baseMVA": 100,
        "bus": [[1, 3, 0] + [0] * 10, [2, 1, 50] + [0] * 10],
        "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 99, 0], [2, 0, 0, 0, 0, 1, 100, 1, 99, 0]],
        "branch": [[1, 2, 0, 0.1, 0, 30, 0, 0, 0, 0, 1]],
        "gencost": [[2, 0, 0, 3, 0.1, 10, 0], [2, 0, 0, 3, 0.1, 30, 0]],
    }
    scipy.io.savemat(tmp_path / "case.mat", {"mpc": case})
    book = openpyxl.Workbook()
    for row in (("time", "total"), ("1 Jan 2024 00:00", 40), (datetime.datetime(2024, 1, 1, 1), 60)):
        book.active.append(row)
    book.save(tmp_path / "day.xlsx")
    day = "case.mat --forecast day.xlsx"
    for command in (
        f"solve {day} --out result.json --trace trace.csv",
        f"baseline {day} --out central.json",
        f"baseline {day} --step 1 --out grid.json",
        "report result.json central.json --trace trace.csv --out report.html",
        f"compose {day}",
    ):
        run(oldest / "deeds", *command.split(), cwd=tmp_path)
    # The line carries 30 MW at both steps, and the dear generator gives 10 MW and then 30.
    for name in ("result.json", "central.json", "grid.json"):
        cost = json.loads((tmp_path / name).read_text())["generation_cost"]
        assert cost == pytest.approx(2 * 390 + 310 + 990, rel=1e-6)
    run(installed, "verify", "deployment/compose/problem.json", "result.json", cwd=tmp_path)


FRAMES = """
import deeds, pandas, sys
times = pandas.date_range("2030-06-01 11:00", periods=2, freq="h", tz="Europe/Berlin")
forecast = pandas.DataFrame({"total": [90, 120]}, times)
frames = deeds.solve(sys.argv[1], forecast=forecast).frames
assert frames.prices.index.tolist() == frames.flows.index.tolist() == times.tolist()
assert len(frames.history) and len(frames.messages) and len(frames.tidy("schedule"))
print(*frames.schedule["loads"].sum(axis="columns").round())
"""


@pytest.mark.system
@pytest.mark.timeout(900)
def test_data_frames_go_in_and_out_at_the_floor(oldest):
    ring = ROOT / "examples/lambda-iteration/ring.json"
    assert "90.0 120.0" in run(oldest / "python", "-I", "-c", FRAMES, ring)


@pytest.mark.system
@pytest.mark.timeout(900)
def test_the_oldest_pandapower_gives_the_locked_ones_problem(tmp_path):
    run(
        *UV,
        "pip",
        "install",
        "--python",
        sys.executable,
        "--target",
        tmp_path,
        "--no-deps",
        *floors_of(ALONE),
    )
    script = (
        "import pickle, deeds, pandapower, pandapower.networks as networks;"
        "pandapower.to_json(networks.case5(), 'net.json');"
        "pickle.dump((pandapower.__version__, deeds.load('net.json')), open('problem', 'wb'))"
    )
    run(sys.executable, "-c", script, cwd=tmp_path)
    version, problem = pickle.loads((tmp_path / "problem").read_bytes())
    assert [f"pandapower=={version}"] == floors_of(ALONE)
    assert problem == deeds.load(tmp_path / "net.json")
