"""Verifying, exporting and drawing the result of the guide's day."""

import copy
import csv
import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import deeds
from deeds import InputError, load
from deeds.agents.feed import Feed
from deeds.agents.settings import Settings
from deeds.analysis.baseline import solve_centrally
from deeds.analysis.report import report
from deeds.analysis.result import Result, Schedule, read_result, result_from_dict
from deeds.analysis.summary import summary
from deeds.analysis.verify import verify
from deeds.cases.live.changes import Changes, Event
from deeds.cases.live.reading import read_changes
from deeds.cases.model.window import cut
from deeds.cases.view import own_parts
from deeds.launcher.cli import main
from deeds.launcher.live.in_process import operate_in_process
from tests.analysis.browser import chromium, open_page, wait_until
from tests.analysis.test_report import charts_in, lines_in

pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")

GUIDE = (Path(__file__).parents[2] / "docs/live.md").read_text(encoding="utf-8")


def write_files(folder):
    for name, text in re.findall(r"`([\w.]+)`:\n\n```\w+\n(.*?)```", GUIDE, re.DOTALL):
        (folder / name).write_text(text, encoding="utf-8")


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """The guide's folder, problem and result."""
    write_files(folder := tmp_path_factory.mktemp("day"))
    problem = load(folder / "day.json")
    changes = read_changes(problem, folder / "actuals.csv", folder / "events.csv")
    operate_in_process(problem, Settings(), changes, lookahead=6).save(folder / "live.json")
    return folder, problem, read_result(folder / "live.json")


def test_the_guide_runs_as_written(day, tmp_path, monkeypatch, capfd):
    pytest.importorskip("plotly")
    write_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    for line in re.search(r"```sh\n(.*?)```", GUIDE, re.DOTALL)[1].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert read_result("live.json").schedule == day[2].schedule, "as in one process"
    assert "live.json is valid" in capfd.readouterr().out
    assert (tmp_path / "live.html").exists()
    exec(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1], {})
    (tmp_path / "feeds/bus-1/update.json").write_text(re.findall(r"```json\n(.*?)```", GUIDE, re.DOTALL)[1])
    Feed(tmp_path / "feeds/bus-1", dict(own_parts(day[1]))[1]).poll(0)
    assert json.loads((tmp_path / "feeds/bus-1/status.json").read_text())["accepted"] == 2


def tampered(result, path, change):
    data = part = copy.deepcopy(result.to_dict())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = change(part[path[-1]])
    return result_from_dict(data)


@pytest.mark.parametrize(
    ("path", "change", "fault"),
    [
        (("schedule", "generators", "wind", 8), lambda _: 70, "wind leaves its range by 55 MW at step 9"),
        (("schedule", "generators", "coal", 1), lambda mw: mw + 40, "coal ramps up too fast"),
        (("schedule", "storage", "battery", "energy", 5), lambda mwh: mwh + 1, "misreports its energy"),
        (("flows", "east", 8), lambda _: 5, "the flow on line east is misreported by 5 MW at step 9"),
        (("operation", "actuals", "events", 0, "step"), lambda _: 7, "line west is overloaded"),
        (("operation", "actuals", "events", 0, "id"), lambda _: "x", "the problem has no line 'x'"),
        (("operation", "cycles"), lambda rows: rows[:3] + rows[2:], "cycle 4 starts at step 3"),
        (("operation", "cycles"), lambda rows: rows[:-1], "the cycles apply 11 steps of 12"),
        (("welfare",), lambda money: money + 1, "welfare is reported as"),
    ],
)
def test_a_tampered_result_is_caught(day, path, change, fault):
    _, problem, result = day
    assert verify(problem, result) == []
    assert fault in "\n".join(verify(problem, tampered(result, path, change)))


def test_recorded_actuals_give_way_to_those_on_the_command_line(day, tmp_path, capsys):
    folder, _, _ = day
    command = ["verify", str(folder / "day.json"), str(folder / "live.json")]
    assert main(command) == main([*command, "--actuals", str(folder / "actuals.csv")]) == 0
    (tmp_path / "calm.csv").write_text("step,wind\n1,0\n")
    assert main([*command, "--actuals", str(tmp_path / "calm.csv")]) == 1
    assert "generator wind leaves its range by 40 MW at step 1" in capsys.readouterr().out
    assert "by 40 MW at step 1" in deeds.verify(day[1], day[2], actuals=tmp_path / "calm.csv")[0]


def test_a_stopped_run_is_spared_only_the_conditions_on_the_end(day):
    _, problem, result = day
    full = replace(problem, storage=(replace(problem.storage[0], energy_final=120.0),))
    short = operate_in_process(cut(problem, 0, 2), Settings(), lookahead=2)
    assert verify(full, replace(short, interrupted=True)) == []
    assert "battery ends too low" in verify(full, replace(result, interrupted=True))[0]
    assert "has 2 values" in verify(full, short)[0]


def test_an_updated_device_is_checked_against_its_owners_folder(day, tmp_path, capsys):
    folder, problem, result = day
    operation = result.operation | {"updated": {"generators": ["wind"]}}
    replace(result, operation=operation).save(tmp_path / "fed.json")
    command = ["verify", str(folder / "day.json"), str(tmp_path / "fed.json")]
    (tmp_path / "bus-1").mkdir()
    (tmp_path / "bus-1/update.json").write_text('{"id": "wind", "p_max": [30]}')
    Feed(tmp_path / "bus-1", dict(own_parts(problem))[1]).poll(0)
    assert (main(command), main([*command, "--feeds", str(tmp_path)])) == (0, 1)
    assert re.search("wind need --feeds.*wind leaves its range by 10 MW", capsys.readouterr().out, re.DOTALL)


def test_an_island_without_supply_is_short_and_each_island_must_balance(day):
    problem = replace(day[1], loads=(replace(day[1].loads[0], bus=4),))
    parted = [Event(t, "lines", name, t == 1) for t in (1, 2) for name in ("south", "west")]
    result = operate_in_process(problem, Settings(), Changes(events=tuple(parted)), lookahead=2, apply=2)
    assert (result.breaches["shortage"][4][1], verify(problem, result)) == (pytest.approx(55), [])
    assert "BREACHES of the balance" in summary(result)
    moved = tampered(result, ("breaches", "shortage"), lambda by_bus: {"3": by_bus["4"]})
    assert "supply and demand differ in the island of bus 4 by 55 MW at step 2" in verify(problem, moved)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("cycles", 0, "source"), "luck", r"operation.cycles\[0\].source must be 'plan' or"),
        (("actuals", "series", 0, "field"), "bus", "operation.actuals: series: entry 1: 'bus' of"),
        (("actuals", "events", 0, "step"), 0, "operation.actuals: events: entry 1: step: must be 1 or more"),
    ],
)
def test_a_malformed_operation_is_named(day, path, value, cause):
    with pytest.raises(InputError, match=cause):
        tampered(day[2], ("operation", *path), lambda _: value)


def test_export_adds_plans_cycles_and_outages(day, tmp_path):
    assert main(["export", str(day[0] / "live.json"), "--out", str(tmp_path)]) == 0
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in tmp_path.iterdir()}
    wind = tables["schedule"][8]
    assert (float(wind["mw"]), float(wind["planned_mw"])) == pytest.approx((15, 70), abs=1e-3)
    assert tables["outages"] == [{"kind": "line", "id": "east", "step": "9", "last_step": "10"}]
    assert [row["step"] for row in tables["cycles"]] == [str(step) for step in range(1, 13)]


def test_the_report_prices_foresight_unasked_and_refuses_a_solve_of_another_day(day, tmp_path, capsys):
    pytest.importorskip("plotly")
    pytest.importorskip("highspy")
    folder, problem, result = day
    command = ["report", str(folder / "live.json"), "--out", str(tmp_path / "live.html")]
    assert main(command) == 0
    charts = charts_in((tmp_path / "live.html").read_text(encoding="utf-8"))
    tables = [f"--{kind}={folder / kind}.csv" for kind in ("actuals", "events")]
    assert main(["baseline", str(folder / "day.json"), *tables, "--out", str(tmp_path / "best.json")]) == 0
    loss = read_result(tmp_path / "best.json").welfare - result.welfare
    assert lines_in(charts["foresight"])["so far"][-1] == pytest.approx(loss, abs=1e-2)
    assert loss > 100
    supply = lines_in(charts["actual-supply"])
    assert np.subtract(supply["forecast"], supply["actual"]).tolist() == [0] * 6 + [15, 40, 55, 60, 40, 15]
    assert {"planned-generation", "events", "cycle-times", "prices"} <= charts.keys()
    assert main([*command, "--hindsight", str(tmp_path / "best.json")]) == 0
    solve_centrally(problem).save(tmp_path / "forecast.json")
    assert main([*command, "--hindsight", str(tmp_path / "forecast.json")]) == 2
    assert "no schedule for what really happened: generator wind" in capsys.readouterr().err


def test_an_algorithms_own_figures_are_drawn_even_without_a_schedule():
    pytest.importorskip("plotly")
    history = [{"root": 1, "round": n, "primal_residual": 10.0**-n, "note": "text"} for n in range(5)]
    page = report({"r": Result(status="not_found", algorithm="admm", history=history)})
    (view,) = charts_in(page)["own-figure"]["views"]
    assert (view["layout"]["yaxis"]["type"], view["data"][0]["y"][-1]) == ("log", 1e-4)


@pytest.mark.system
def test_a_long_horizon_is_drawn_in_parts(tmp_path):
    schedule = Schedule({"g": [1.0, 2.0] * 600}, {"d": [1.0, 2.0] * 600})
    page = report({"r": Result(status="feasible", algorithm="by-hand", schedule=schedule)})
    (tmp_path / "long.html").write_text(page, encoding="utf-8")
    mix = "document.querySelector('.mix .plot')"
    with chromium() as browser:
        open_page(browser, tmp_path / "long.html")
        assert browser.execute_script(f"return [{mix}.data[0].type, {mix}.layout.xaxis.range[1]]") == [
            "scatter",
            336.5,
        ]
        browser.execute_script("document.querySelector('.parts button').click()")
        wait_until(browser, f"{mix}.layout.xaxis.range[1] === 1200.5")


@pytest.mark.system
def test_the_report_draws_in_a_browser(day, tmp_path):
    assert main(["report", str(day[0] / "live.json"), "--out", str(tmp_path / "live.html"), "--at", "9"]) == 0
    with chromium() as browser:
        open_page(browser, tmp_path / "live.html")
        text = browser.execute_script("return document.querySelector('main').innerText")
        legend = browser.execute_script("return document.querySelector('.network .legend').textContent")
    assert ("cost of imperfect foresight" in text, "out of service" in legend) == (True, True)
