"""The benchmark runner, and the benchmarks of the paper's figures in their quick form."""

import json
import sys
from types import ModuleType

import pytest

from benchmarks import __main__ as runner
from benchmarks import table1
from benchmarks.findings import Findings, Options, Table
from benchmarks.reference import best_known, problem_sources, shortfall


def test_a_rerun_replaces_its_own_section_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "benchmarks.sample", sample := ModuleType("sample", "Title.\n\nMethod."))
    page = tmp_path / "benchmarks.md"
    page.write_text("Before\n")
    for seconds in (1.23456, 7654.3):
        sample.measure = lambda _, s=seconds: Findings([Table("", ["s", "n"], [[s, None]])], {"s": s})
        runner.rebuild("sample", Options(), tmp_path)
        page.write_text(page.read_text() + "After\n")
    text = page.read_text()
    assert text.startswith(
        "Before\n\n<!-- sample -->\n## Title\n\nMethod.\n\n| s | n |\n| --- | --- |\n| 7,654 | – |"
    )
    assert text.endswith("<!-- /sample -->\nAfter\nAfter\n")
    assert json.loads((tmp_path / "benchmarks" / "sample.json").read_text())["data"] == {"s": 7654.3}


@pytest.mark.parametrize("words", [["tabel1"], ["--publish", "--quick"], ["--scenarios", "0"]])
def test_bad_usage_exits_2(words):
    with pytest.raises(SystemExit, match="2"):
        runner.main(words)


def test_a_folder_of_problems_is_measured_against_its_own_best(tmp_path):
    (tmp_path / "a.json").touch()
    (tmp_path / "best.json").write_text(json.dumps({"a": {"welfare": 10, "generation_cost": 200}}))
    (source,) = problem_sources(Options(problems=(str(tmp_path),)))
    assert shortfall(9, best_known(source)) == 0.005


def test_a_plain_clone_runs_what_it_holds_and_skips_the_rest(tmp_path, monkeypatch, capsys):
    (source,) = problem_sources(Options(), "paper*", "ring4")
    assert best_known(source)["proved"]
    assert "may not hold paper*" in capsys.readouterr().err
    monkeypatch.setenv("DEEDS_REFERENCE", str(tmp_path / "absent"))
    assert runner.main(["table1", "--out", str(tmp_path)]) == 0
    assert "table1: skipped: the project may not hold paper*" in capsys.readouterr().err


def test_each_problem_that_is_held_has_a_best_known_schedule_or_none_exists(problems):
    for folder in (problems, problems / "days"):
        held = {path.stem for path in folder.glob("*.json")} - {"best"}
        known = json.loads((folder / "best.json").read_text()).keys()
        assert known <= held
        assert all(name.startswith("infeasible") for name in held - known)


def test_table1_averages_scenarios_and_hides_no_failure(data, monkeypatch):
    def solve(out, limit, source, backend, algorithm, *more):
        drawn = source != "ieee5"
        if drawn and more[-1:] == ("3",):
            return "out of time"
        return {"welfare": 1.0, "generation_cost": 1.0, "simulated_s": 3.0 if drawn else 1.0}

    monkeypatch.setattr(table1, "_solve", solve)
    (table,) = table1.measure(Options(problems=("ieee5",), scenarios=2)).tables
    assert table.rows[2][2:] == [2.0, 2.0, "out of time", None, 2.0]


@pytest.mark.system
def test_the_papers_figures_rebuild(tmp_path, data):
    names = ["dense_join", "table1", "theorems"]
    assert (
        runner.main([*names, "--quick", "--out", str(tmp_path), "--problems", str(data / "ring4.json")]) == 0
    )
    files = tmp_path / "benchmarks"
    assert all((files / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in names)
    for row in json.loads((files / "theorems.json").read_text())["data"]["counts"]:
        assert row["UTIL"] == row["VALUE"] == row["due"]
    (system,) = json.loads((files / "table1.json").read_text())["data"]
    assert [cell["welfare"] for cell in system["native"]] == [cell["welfare"] for cell in system["numpy"]]
