import csv
import re

import pytest

from deeds.analysis.export import export
from deeds.analysis.result import Result, Schedule
from deeds.launcher.cli import main
from tests.analysis.solved import result_for, ring4


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_compare_shows_changes_against_the_first(data, tmp_path, capsys):
    problem, best = ring4(data)
    full = result_for(problem, {"g1": [23, 24], "g3": [8, 11]}, {"d2": [12, 14], "d4": [19, 21]})
    results = {"full": full, "best": best, "none": Result(status="infeasible", algorithm="p-deeds")}
    for name, result in results.items():
        result.save(tmp_path / f"{name}.json")
    assert main(["compare", *(str(tmp_path / f"{name}.json") for name in results)]) == 0
    table = [re.split(r"\s{2,}", line.strip()) for line in capsys.readouterr().out.splitlines()]
    assert table[0] == ["full", "best", "none"]
    assert ["peak load, MW", "35", "30", "-"] in table
    assert ["change in peak load, MW", "-5", "-"] in table
    assert ["change in welfare", f"{best.welfare - full.welfare:+.4f}", "-"] in table


def test_compare_tells_files_of_one_name_apart(data, tmp_path, capsys):
    paths = [tmp_path / folder / "result.json" for folder in "ab"]
    for path in paths:
        path.parent.mkdir()
        ring4(data)[1].save(path)
    assert main(["compare", *map(str, paths)]) == 0
    assert capsys.readouterr().out.split()[:2] == list(map(str, paths))


def test_export_is_tidy(data, tmp_path):
    ring4(data, prices={3: [20.5, -1.0]})[1].save(tmp_path / "r.json")
    assert main(["export", str(tmp_path / "r.json"), "--out", str(tmp_path / "new" / "csv")]) == 0
    schedule, flows, prices = (
        rows(tmp_path / f"new/csv/{name}.csv") for name in ("schedule", "flows", "prices")
    )
    assert len(schedule) == len(flows) == 9
    assert schedule[0] == ["kind", "id", "bus", "step", "mw", "forecast_mw"]
    assert schedule[1] == ["generator", "g1", "1", "1", "22.0", ""]
    assert schedule[-1] == ["load", "d4", "4", "2", "16.0", "21.0"]
    assert flows[-1] == ["l4", "4", "1", "2", "-11.4", "0.991304"]
    assert prices == [["bus", "step", "price"], ["3", "1", "20.5"], ["3", "2", "-1.0"]]


@pytest.mark.parametrize(
    ("name", "cell"),
    [(name, "'" + name) for name in ("=A1", "+1", "-x", "@SUM(1)", " =1", "\t1", "'=A1")]
    + [(name, name) for name in ('a,"b"\n=1', "Süd")],
)
def test_an_id_stays_text(tmp_path, name, cell):
    result = Result(
        status="feasible", algorithm="x", schedule=Schedule({name: [-1.0]}, {}), flows={name: [1]}
    )
    schedule, flows, _ = export(result, tmp_path)
    assert rows(schedule)[1] == ["generator", cell, "", "1", "-1.0", ""]
    assert rows(flows)[1][0] == cell


def test_export_writes_nothing_unless_it_can_write_all(data, tmp_path, capsys):
    ring4(data)[1].save(tmp_path / "r.json")
    (tmp_path / "prices.csv").mkdir()
    assert main(["export", str(tmp_path / "r.json"), "--out", str(tmp_path)]) == 2
    assert "prices.csv: it is a folder" in capsys.readouterr().err
    assert not (tmp_path / "schedule.csv").exists()
