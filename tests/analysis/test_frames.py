"""A result as data frames, and in a notebook."""

import sys
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import deeds
from deeds.agents.settings import Settings
from deeds.analysis.export import export
from deeds.launcher.in_process import solve_in_process

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")

VILLAGE = deeds.Problem(
    "<script>village</script>",
    horizon=3,
    discount=(1, 1, 1),
    buses=(1, 2),
    lines=(deeds.Line("<b>line", 1, 2, reactance=0.1, limit=25),),
    generators=(deeds.Generator("sun", 1, 0, (0, 30, 0)), deeds.Generator("gas", 2, 0, 50, linear=80)),
    loads=(deeds.Load("homes", 2, (10, 10, 20)),),
    storage=(deeds.Storage("battery", 2, 10, 10, 40),),
    step_minutes=60,
    costs_per="hour",
    continuous=True,
)


@pytest.fixture(scope="module")
def result():
    return solve_in_process(deeds.load(VILLAGE), Settings())


def test_the_frames_hold_the_results_figures(result):
    frames, schedule = result.frames, result.schedule
    assert frames.schedule.index.equals(pd.Index([1, 2, 3]))
    assert frames.schedule["generators"].to_dict("list") == schedule.generators
    assert frames.schedule["storage", "battery"].tolist() == pytest.approx([0, -10, 10], abs=1e-4)
    assert frames.storage["energy", "battery"].tolist() == schedule.storage["battery"]["energy"]
    assert frames.flows.to_dict("list") == result.flows
    assert frames.prices.to_dict("list") == result.prices
    assert frames.history.index.tolist() == [row["round"] for row in result.history]
    for table in (frames.messages, frames.messages_by_link, frames.messages_by_type):
        assert table[["count", "bytes"]].sum().tolist() == [
            result.messages["count"],
            result.messages["bytes"],
        ]


def test_a_tidy_frame_is_the_exported_table(result, tmp_path):
    for path in export(result, tmp_path):
        pd.testing.assert_frame_equal(result.frames.tidy(path.stem), pd.read_csv(path))
    assert result.frames.tidy("breaches").empty
    with pytest.raises(deeds.InputError, match="one of schedule, flows"):
        result.frames.tidy("flow")


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Kolkata", "America/New_York"])
def test_a_forecasts_times_come_back_also_from_a_file(tmp_path, zone):
    times = pd.date_range("2030-11-03 00:00", periods=3, freq="h", tz=zone)
    sun = replace(VILLAGE.generators[0], p_max=30)
    version_1 = deeds.Problem("village", 3, (1, 1, 1), (1, 2), VILLAGE.lines, (sun,), VILLAGE.loads)
    problem = deeds.load(version_1, forecast=pd.Series([5, 6, 7], times, name="homes"))
    solve_in_process(problem, Settings()).save(tmp_path / "result.json")
    frames = deeds.read_result(tmp_path / "result.json").frames
    assert (frames.flows.index == times).all()
    assert (frames.tidy("prices")["time"][:3] == times).all()


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (("15.01.2030 08:00", "15.01.2030 09:00", "15.01.2030 10:00"), pd.Timestamp("2030-01-15 08:00")),
        (("01/02/2030 22:00", "01/02/2030 23:00", "02/02/2030 00:00"), pd.Timestamp("2030-02-01 22:00")),
        (("01/02/2030 08:00", "01/02/2030 09:00", "01/02/2030 10:00"), "01/02/2030 08:00"),
        (("14.03. 08:00", "14.03. 09:00", "14.03. 10:00"), "14.03. 08:00"),
        (("08:00", "09:00", "10:00"), "08:00"),
        (("winter", "spring", "summer"), "winter"),
    ],
)
def test_labels_become_times_only_if_they_settle_the_date(result, labels, first):
    labelled = replace(result, problem=result.problem | {"timestamps": list(labels)})
    assert labelled.frames.prices.index[0] == first


def test_what_a_result_lacks():
    result = deeds.Result(status="infeasible", algorithm="p-deeds")
    assert all(getattr(result.frames, name).empty for name in ("history", "messages", "messages_by_link"))
    with pytest.raises(deeds.InputError, match="no schedule: the result's status is infeasible"):
        _ = result.frames.prices
    assert "no schedule exists" in result._repr_html_()


def test_without_pandas_only_the_frames_are_refused(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "flows" in repr(result.frames)
    assert result._repr_html_()
    with pytest.raises(deeds.InputError, match=r"pip install '\.\[pandas\]'"):
        _ = result.frames.flows


def test_the_notebooks_summary_runs_no_name_as_html(result):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, attributes: tags.add(tag), texts.append
    parser.feed(result._repr_html_())
    assert tags == {"div", "strong", "table", "tr", "th", "td"}
    assert texts[0].startswith("<script>village</script>: optimal schedule")
    assert "<b>line" in "".join(texts)
