"""The comparison of the three algorithms, and ADMM's campaign, on one small problem."""

import pytest

from benchmarks import admm_cases, comparison
from benchmarks.findings import Options


def test_each_run_costs_more_as_it_goes_and_on_a_slower_network():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    findings = comparison.measure(Options(quick=True))
    priced, admm, relaxed = (run["points"] for run in findings.data)
    assert max(priced[-1]["error"], admm[-1]["error"]) < 1e-5 < admm[0]["error"]
    for points in (priced, admm, relaxed):
        assert points[-1]["1 ms"] < points[-1]["10 ms"] < points[-1]["50 ms"]
        for key in comparison.AXES:
            assert [point[key] for point in points] == sorted(point[key] for point in points)
    assert admm[-1]["50 ms"] > 0.05 * admm[-1]["round"]
    findings.plot(figure)
    assert [len(axes.lines) for axes in figure.axes] == [3] * 5


def test_a_rough_answer_counts_only_once_it_stays_rough():
    points = [{"error": error, "round": k} for k, error in enumerate([0.5, 0.001, 0.02, 0.009, 0.0])]
    assert comparison.rough_point(points)["round"] == 3
    assert comparison.rough_point([*points, {"error": None}]) == {}


def test_admm_is_judged_against_the_central_answer(data):
    (table,) = admm_cases.measure(Options(problems=(str(data / "battery-day.json"),))).tables
    assert table.rows[0][:2] == ["given", "1 of 1"]
