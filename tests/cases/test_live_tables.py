"""Actuals and events, from tables to the problem that an operator sees at each step."""

import warnings
from dataclasses import replace

import pytest

from deeds import Generator, InputError, Line, Load, Notice, Problem, Storage, load
from deeds.cases.live.changes import Changes, Event, Series
from deeds.cases.live.outlook import outlook, turned_out, without_lines
from deeds.cases.live.reading import read_changes
from deeds.cases.live.stored import changes_from_dict, changes_to_dict

pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")

GRID = Problem(
    "grid",
    4,
    (1.0,) * 4,
    (1, 2, 3),
    lines=(Line("a", 1, 2, 0.1), Line("b", 2, 3, 0.1), Line("c", 1, 3, 0.1)),
    generators=(
        Generator("wind", 1, 0.0, (10.0, 20.0, 30.0, 40.0)),
        Generator("coal", 2, 20.0, 100.0, linear=30.0, ramp_up=10.0, ramp_down=10.0, initial=50.0),
    ),
    loads=(Load("homes", 3, (40.0,) * 4, p_min=(30.0,) * 4), Load("works", 2, (10.0,) * 4)),
    storage=(Storage("battery", 3, 5.0, 5.0, 10.0),),
    step_minutes=60,
    continuous=True,
    costs_per="hour",
    timestamps=tuple(f"2030-01-15 {hour}:00" for hour in (10, 11, 12, 13)),
)


def happened(saved, *texts, problem=GRID):
    paths = [saved(f"{i}.csv", text) for i, text in enumerate(texts)]
    return turned_out(problem, read_changes(problem, paths))


@pytest.mark.parametrize(
    "text",
    [
        "wind,homes\n10,40\n5,44\n6,48\n40,40\n",
        "step,wind,homes\n2,5,44\n3,6,48\n",
        "step,wind,homes\n3,6,48\n2,5,44\n4,,n/a\n",
        "step,wind,homes\n0,10,40\n1,5,44\n2,6,48\n",
        "time,wind,bus 3 [kW]\n11:00,5,44000\n12:00,6,48000\n",
        "Datum;Zeit;wind [pu];homes\n15.01.2030;11:00;0,125;44\n15.01.2030;12:00;0,15;48\n",
        "time,wind,homes\n2030-01-15T09:00,1,1\n2030-01-15T10:00,10,40\n2030-01-15T11:00,5,44\n"
        "2030-01-15T12:00,6,48\n",
        "time,wind,homes\n11:00,4,44\n11:30,6,44\n12:00,6,47\n12:30,6,49\n",
        "id,2,3\nwind,5,6\nhomes,44,48\n",
        "step,id,actual\n1,wind,10\n2,wind,5\n2,homes,44\n3,wind,6\n3,homes,48\n",
        "step,wind forecast,wind actual,Actual Total Load,works\n2,20,5,54,10\n3,30,6,58,10\n",
    ],
)
def test_every_layout_lands_on_the_same_steps(saved, text):
    true = happened(saved, text)
    assert true.generators[0].p_max == (10, 5, 6, 40)
    assert true.loads[0].forecast == pytest.approx((40, 44, 48, 40))
    assert true.loads[0].p_min == pytest.approx((30, 33, 36, 30)), "it keeps its share of flexibility"
    assert (true.generators[1], true.loads[1]) == (GRID.generators[1], GRID.loads[1])


def test_data_frames_serve_as_tables():
    pd = pytest.importorskip("pandas")
    wind = pd.Series([5.0, None, 6.0], pd.date_range("2030-01-15 11:00", periods=3, freq="h"), name="wind")
    changes = read_changes(GRID, wind, pd.DataFrame({"id": ["a", "b"], "out": [2, 4], "back": [3, None]}))
    assert turned_out(GRID, changes).generators[0].p_max == (10, 5, 30, 6)
    assert [changes.lines_out(step) for step in range(4)] == [(), ("a",), (), ("b",)]


def test_without_timestamps_a_partial_table_must_start_at_midnight(saved):
    problem, text = (
        replace(GRID, timestamps=None),
        "time,wind\n2030-01-15 0{}:00:00,1\n2030-01-15 0{}:00:00,2\n",
    )
    assert happened(saved, text.format(0, 1), problem=problem).generators[0].p_max == (1, 2, 30, 40)
    with pytest.raises(InputError, match="the problem's steps have no dates; give the step's number"):
        happened(saved, text.format(2, 3), problem=problem)


def test_tables_add_up_but_may_not_contradict(saved):
    true = happened(saved, "step,wind\n1,7\n", "step,wind,works\n2,8,11\n")
    assert (true.generators[0].p_max[:2], true.loads[1].forecast[1]) == ((7, 8), 11)
    with pytest.raises(InputError, match=r"1.csv: an earlier table gives another p_max of 'wind' at step 1"):
        happened(saved, "step,wind\n1,7\n", "step,wind\n1,8\n")


def test_a_scale_and_a_share_refer_to_what_they_do_in_a_forecast(saved):
    base = replace(GRID, generators=(replace(GRID.generators[0], p_max=50.0),))
    problem = load(base, forecast=saved("f.csv", "scale,wind [pu]\n" + "0.5,0.2\n" * 4))
    actuals = saved("a.csv", "scale,wind [pu]\n" + "0.6,0.4\n" * 4)
    true = turned_out(problem, read_changes(problem, actuals, without_forecast=lambda: base))
    assert true == load(base, forecast=actuals)


def test_less_demand_adds_no_flexibility_and_takes_none_from_shifting(saved):
    works = Load("works", 2, (10.0,) * 4, shift_up=(2.0,) * 4, shift_down=(3.0,) * 4)
    problem = replace(GRID, loads=(GRID.loads[0], works))
    true = happened(saved, "step,homes,works\n1,35,5\n2,20,20\n", problem=problem)
    assert true.loads[0].p_min == (30, 20, 30, 30)
    assert true.loads[1] == replace(works, forecast=(5, 20, 10, 10))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("step,wnid\n1,5\n", r"row 1, column 2 .*did you mean 'wind'"),
        ("step,wind\n1,calm\n2,3\n", r"row 2, column 2 .*'calm' is not a number"),
        ("step,wind\n2,1\n2,3\n", "row 3, column 1: step 2 is given twice"),
        ("step,wind\n9,1\n", "none of its rows lies within the problem's 4 steps"),
        ("step,bus 1\n1,5\n", "bus 1 has no load"),
        ("time,wind\n10:20,1\n11:20,2\n", "'10:20' lies between the starts of two steps"),
        ("time,wind\n10:00,1\n10:45,2\n", "45 min apart, which does not fit steps of 60 min"),
        ("step,wind,wind p_min\n2,5,9\n", "generator 'wind': p_min 9 is above p_max 5 at step 2"),
        ("step,works shift_up\n1,5\n", "load 'works': the problem gives it no shift_up"),
    ],
)
def test_bad_actuals_are_refused_with_their_place(saved, text, cause):
    with pytest.raises(InputError, match=f"0.csv: .*{cause}"):
        happened(saved, text)


@pytest.mark.parametrize(
    "text",
    [
        "step,id,event\n2,a,out\n4,a,back\n3,coal,trip\n",
        "Time;Kind;Name;Status;Reason\n11:00;Line;A;0;storm\n13:00;line;a;1;\n12:40;generator;coal;0;\n",
        "id,out,back\nline a,2,4\ncoal,3,\n",
        "line,generator,from,to\n2-1,,2,3\n,coal,3,9\n",
        "id,start,end\na,2030-01-15 11:00,2030-01-15 12:30\ncoal,15.01.2030 12:00,\n",
        "id,out,back\na,2,3\na,3,4\ncoal,3,\ncoal,3,4\n",
        "id,out,back\na,47498.4583333333,47498.5416666667\ncoal,47498.5,\n",
    ],
)
def test_every_layout_of_events_gives_the_same_outages(saved, text):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", Notice)
        changes = read_changes(GRID, events=saved("e.csv", text))
    assert changes.outages(4) == [(("lines", "a"), range(1, 3)), (("generators", "coal"), range(2, 4))]
    assert "line a is out at steps 2 to 3, generator coal is out at steps 3 to 4" in str(notes[0].message)
    assert list(changes.topologies(4)) == [(range(1), ()), (range(1, 3), ("a",)), (range(3, 4), ())]
    assert changes_from_dict(changes_to_dict(changes)) == changes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("step,id\n2,cole\n", "row 2, column 2: no device or line has the id 'cole'; did you mean 'coal'"),
        ("step,line\n2,coal\n", "no line has the id 'coal'"),
        ("step,id,event\n2,a,broken\n", "row 2, column 3: the event must be 'out' or 'back'"),
        ("step,id\n0,a\n", "steps count from 1"),
        ("hour,id\n3,a\n", "could start at 0 or at 1"),
        ("id,out,back\na,3,2\n", "must end after it begins"),
        ("step,id,event\n2,a,out\n2,a,back\n", "row 2 says the opposite"),
        ("step,id,mw\n2,coal,5\n", "unknown column 'mw'"),
        ("id,event\na,out\n", "a column such as 'step' is missing"),
    ],
)
def test_bad_events_are_refused_with_their_place(saved, text, cause):
    with pytest.raises(InputError, match=f"e.csv: .*{cause}"):
        read_changes(GRID, events=saved("e.csv", text))


def test_an_outlook_holds_nothing_of_later_actuals_or_events():
    now = Changes(
        (Series("generators", "wind", "p_max", 0, (4.0,)),), (Event(0, "storage", "battery", True),)
    )
    later = Changes(
        (Series("generators", "wind", "p_max", 3, (0.0,)), Series("loads", "homes", "forecast", 3, (1.0,))),
        (Event(2, "storage", "battery", False), Event(3, "generators", "coal", True)),
    )
    seen, held = outlook(GRID, 0, now + later)
    assert (seen, 4) == outlook(GRID, 0, now)
    assert (seen.generators[0].p_max, seen.storage[0].charge_max, held) == ((4, 20, 30, 40), 0, 2)


def test_a_unit_trips_and_returns_in_spite_of_its_ramp():
    events = Changes(events=(Event(0, "generators", "coal", True), Event(1, "generators", "coal", False)))
    tripped = outlook(GRID, 0, events)[0].generators[1]
    assert (tripped.p_min, tripped.p_max, tripped.initial) == (0, 0, 0)
    idle = replace(GRID, generators=(replace(GRID.generators[1], initial=0.0),))
    assert outlook(idle, 1, events)[0].generators[0].initial == 20


def test_contingencies_that_would_now_split_an_island_are_dropped():
    assert without_lines(replace(GRID, contingencies=("a", "b")), ["a"]).contingencies == ()
