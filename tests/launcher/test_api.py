"""What `deeds.solve` and `deeds.verify` pass on, and what each way of starting a run refuses."""

import inspect
import subprocess

import pytest

import deeds
from deeds import functions
from deeds.agents.settings import Settings
from deeds.launcher import cli
from deeds.launcher.in_process import solve_in_process

KEYWORDS = {p.name: p for p in inspect.signature(deeds.load).parameters.values() if p.kind is p.KEYWORD_ONLY}


def test_solve_passes_on_every_keyword_of_load_and_has_its_default(monkeypatch):
    assert KEYWORDS.items() <= inspect.signature(deeds.solve).parameters.items()
    given, passed, problem = {name: object() for name in KEYWORDS}, {}, deeds.load("ieee5")
    monkeypatch.setattr(functions, "load", lambda _, **keywords: passed.update(keywords) or problem)
    monkeypatch.setattr(functions, "solve_locally", lambda *_, **__: None)
    deeds.solve("ieee5", **given)
    assert passed == given


def test_verify_takes_the_keywords_that_the_solve_had(data, tmp_path):
    (table := tmp_path / "generators.csv").write_text("id,linear\ng1,3\n")
    result = deeds.solve(data / "ring4.json", generators=table, algorithm="deeds")
    assert deeds.verify(data / "ring4.json", result, generators=table) == []
    assert deeds.verify(data / "ring4.json", result) != []
    with pytest.raises(deeds.InputError, match="also an input"):
        deeds.solve(data / "ring4.json", generators=table, trace=table)


def test_an_algorithm_of_the_grid_puts_a_continuous_case_on_one_unless_told_not_to(data):
    case = data / "faults/town.m"
    with pytest.warns(deeds.Notice, match="r-deeds needs a grid"):
        result = deeds.solve(case, algorithm="r-deeds")
    assert not result.continuous
    assert deeds.verify(case, result) == []
    with pytest.raises(deeds.InputError, match="r-deeds cannot model continuous"):
        deeds.solve(case, algorithm="r-deeds", continuous=True)


@pytest.mark.parametrize("start", ["solve", "split", "compose", "launch", "python", "in process"])
def test_every_start_refuses_by_name_what_the_algorithm_cannot_model(
    start, problems, tmp_path, capsys, monkeypatch
):
    monkeypatch.delattr(subprocess, "Popen")  # So that a missing refusal starts neither a bus nor ssh.
    day, refusal = problems / "days/day30-1.json", "deeds cannot model storage"
    if start == "python":
        with pytest.raises(deeds.InputError, match=refusal):
            deeds.solve(day, algorithm="deeds")
    elif start == "in process":
        with pytest.raises(deeds.InputError, match=refusal):
            solve_in_process(deeds.load(day), Settings(algorithm="deeds"))
    else:
        (hosts := tmp_path / "hosts").write_text("localhost\n")
        flags = ["--hosts", str(hosts)] * (start == "launch")
        assert (
            cli.main([start, str(day), "--algorithm", "deeds", "--out", str(tmp_path / "out"), *flags]) == 2
        )
        assert refusal in capsys.readouterr().err
        assert not (tmp_path / "out").exists()
