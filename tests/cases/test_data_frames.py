"""A data frame means what the same table means in a file."""

from decimal import Decimal

import numpy as np
import pytest

import deeds
from deeds.cases.live.reading import read_changes

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")

BASE = deeds.Problem(
    "town",
    horizon=3,
    discount=(1, 1, 1),
    buses=(1, 2, 3),
    lines=(deeds.Line("a", 1, 2, reactance=0.1), deeds.Line("b", 2, 3, reactance=0.1)),
    generators=(deeds.Generator("gas", 1, 0, 90, linear=50), deeds.Generator("wind", 2, 0, 40)),
    loads=(deeds.Load("d2", 2, (5, 5, 5)), deeds.Load("d3", 3, (5, 5, 5))),
    costs_per="hour",
    step_minutes=60,
    continuous=True,
)
D2, D3 = (0.1 + 0.2, 1 / 3, 1.234), (10.0, 20.0, 30.0)
WIDE = pd.DataFrame({"d2": D2, "d3": D3})
TIMES = pd.date_range("2030-01-15 08:00", periods=3, freq="15min")
TIMED = WIDE.set_axis(TIMES)


def levels(*labels, names=None):
    return TIMED.set_axis(pd.MultiIndex.from_tuples(labels, names=names), axis=1)


def across(day, zone):
    return WIDE.set_axis(pd.date_range(f"{day} 01:45", periods=3, freq="15min", tz=zone))


FORECASTS = {
    "row numbers": (WIDE, 60),
    "rows cut from a longer frame": (WIDE.set_axis([24, 25, 26]), 60),
    "steps": (WIDE.set_axis(pd.Index([1, 2, 3], name="step")), 60),
    "labels": (WIDE.set_axis(["morning", "noon", "night"]), 60),
    "times": (TIMED, 15),
    "times under any name": (TIMED.rename_axis("ds"), 15),
    "times backwards": (TIMED[::-1], 15),
    "times in a column": (TIMED.reset_index(names="time"), 15),
    "times twice": (TIMED.reset_index(names="time").set_index("time", drop=False), 15),
    "times in a column, and shuffled row numbers": (TIMED.reset_index(names="ds").set_axis([7, 0, 7]), 15),
    "half an hour off UTC": (TIMED.tz_localize("Asia/Kolkata"), 15),
    "clocks go forward": (across("2030-03-31", "Europe/Berlin"), 15),
    "clocks go forward, west of UTC": (across("2030-03-10", "America/New_York"), 15),
    "periods": (TIMED.to_period(), 15),
    "intervals": (WIDE.set_axis(pd.interval_range(TIMES[0], periods=3, freq="15min")), 15),
    "time elapsed": (WIDE.set_axis(TIMES - TIMES[0]), 15),
    "times of day": (WIDE.set_axis(TIMES.time), 15),
    "days": (WIDE.set_axis(pd.date_range("2030-03-30", periods=3, tz="Europe/Berlin")), 1440),
    "buses as integers": (TIMED.set_axis([2, 3], axis=1), 15),
    "buses as integers, and no times": (WIDE.set_axis([2, 3], axis=1), 60),
    "id and field": (levels(("d2", "forecast"), ("d3", "forecast")), 15),
    "kind and id": (levels(("loads", "d2"), ("loads", "d3")), 15),
    "bus and unit": (levels((2, "MW"), (3, "MW"), names=["bus", "unit"]), 15),
    "transposed": (TIMED.T, 15),
    "transposed, by bus": (TIMED.set_axis([2, 3], axis=1).T, 15),
    "stacked": (TIMED.stack(), 15),
    "stacked, with no times": (WIDE.stack(), 60),
    "melted": (TIMED.reset_index(names="time").melt("time", var_name="id"), 15),
    "nullable": (TIMED.convert_dtypes(), 15),
    "objects": (TIMED.astype(object), 15),
    "categories": (TIMED.astype("category"), 15),
    "sparse": (TIMED.astype(pd.SparseDtype()), 15),
    "text": (TIMED.astype(str), 15),
    "decimals": (TIMED.map(Decimal), 15),
}


@pytest.mark.parametrize("name", FORECASTS)
def test_a_forecast_in_any_shape_keeps_every_digit(name):
    frame, minutes = FORECASTS[name]
    before = frame.copy()
    problem = deeds.load(BASE, forecast=frame)
    assert [load.forecast for load in problem.loads] == [D2, D3]
    assert problem.step_minutes == minutes
    assert frame.equals(before)


def test_a_series_is_one_column():
    assert deeds.load(BASE, forecast=TIMED["d3"]).loads[1].forecast == D3
    assert deeds.load(BASE, forecast=pd.Series({"d2": 7, "d3": 8})).loads[1].forecast == (8,)
    prices = pd.Series({"gas": 61.5}, name="linear")
    assert deeds.load(BASE, generators=prices).generators[0].linear == 61.5


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_means_the_number_that_it_prints_as(dtype):
    frame = pd.DataFrame({"d2": [0.1, 2.7, 3]}, dtype=dtype)
    assert deeds.load(BASE, forecast=frame).loads[0].forecast == (0.1, 2.7, 3)


def test_levels_of_columns_name_fields_and_units():
    frame = pd.DataFrame({("generators", 2): D3, ("gas", "price"): D2, ("d3", "kW"): D3})
    problem = deeds.load(BASE, forecast=frame)
    assert (problem.generators[0].linear, problem.generators[1].p_max) == (D2, D3)
    assert [load.forecast for load in problem.loads] == [(5, 5, 5), (0.01, 0.02, 0.03)]
    in_kw = deeds.load(BASE, forecast=WIDE.rename_axis(columns="kW"))
    assert in_kw.loads[1].forecast == (0.01, 0.02, 0.03)


@pytest.mark.parametrize("index", [None, "id", "name", "column"])
def test_frames_of_devices_equal_their_files(tmp_path, index):
    frames = {
        "forecast": TIMED,
        "generators": pd.DataFrame(
            {"p_max": pd.array([80, None], "Int64"), "ramp": [np.inf, 5], "prohibited": [[(10, 20)], None]},
            ["gas", "wind"],
        ),
        "loads": pd.DataFrame({"flexibility": ["20%"], "beta": [60], "notes": ["a guess"]}, ["d3"]),
        "storage": pd.DataFrame({"bus": [3.0], "power": [2], "energy_max": [8], "cyclic": [True]}, ["cell"]),
    }
    paths = {kind: tmp_path / f"{kind}.csv" for kind in frames}
    for kind, frame in frames.items():
        frame.to_csv(paths[kind], index_label="time" if kind == "forecast" else "id")
        if kind != "forecast":
            frames[kind] = frame.reset_index(names="id") if index == "column" else frame.rename_axis(index)
    problem = deeds.load(BASE, **frames)
    assert problem == deeds.load(BASE, **paths)
    assert [(g.p_max, g.prohibited) for g in problem.generators] == [(80, ((10, 20),)), (40, ())]
    assert [(store.id, store.bus, store.cyclic) for store in problem.storage] == [("cell", 3, True)]


def with_value(frame, value):
    changed = frame.astype(object)
    changed.iloc[1, 1] = value
    return changed


@pytest.mark.parametrize(
    ("kind", "frame", "text"),
    [
        ("forecast", with_value(TIMED, np.nan), "row '2030-01-15 08:15:00', column 'd3': the cell is empty"),
        ("forecast", with_value(WIDE, pd.NA), "row 1, column 'd3': the cell is empty"),
        ("forecast", WIDE.reindex([0, 1, 2, 3]), "row 3, column 'd2': the cell is empty"),
        ("forecast", with_value(WIDE, np.inf), "row 1, column 'd3': the number is too large"),
        ("forecast", with_value(WIDE, True), "row 1, column 'd3': 'True' is not a number"),
        ("forecast", with_value(WIDE, 1j), "row 1, column 'd3': '1j' is not a number"),
        ("forecast", with_value(TIMED.T, "x"), "row 'd3', column '2030-01-15 08:15:00': 'x' is not"),
        ("forecast", WIDE.set_axis([0, 1, 5]), "row 5, the index: '5' follows '1'"),
        ("forecast", WIDE.set_axis(TIMES[[0, 1, 1]]), "08:15:00' (position 2), the index: "),
        ("forecast", WIDE.set_axis([TIMES[0], pd.NaT, TIMES[2]]), "the index: '' is not a time"),
        ("forecast", TIMED.rename(columns={"d3": "d9"}), "column 'd9': the problem has no such load"),
        ("forecast", TIMED.set_axis(["d2", "d2"], axis=1), "an earlier column already gives 'd2'"),
        ("forecast", levels(("d2", "MW"), ("gas", "p_mni")), "column ('gas', 'p_mni'): after the id"),
        ("forecast", pd.Series(D2), "the Series has no name"),
        ("forecast", WIDE[:0], "the table is empty"),
        ("generators", pd.DataFrame({"p_max": [1, 2]}), "or an index named 'id' or 'bus'"),
        ("generators", pd.DataFrame({"p_max": [1]}, ["gsa"]), "row 'gsa': the problem has no generator"),
        ("generators", pd.DataFrame({"p_min": [99]}, ["gas"]), "row 'gas'"),
    ],
)
def test_an_error_names_the_frame_and_its_labels(kind, frame, text):
    with pytest.raises(deeds.InputError, match=f"^the {kind} data frame: ") as caught:
        deeds.load(BASE, **{kind: frame})
    assert text in str(caught.value)


def test_what_is_no_table_is_refused():
    with pytest.raises(deeds.InputError, match=r"forecast must be .* DataFrame or Series, not a dict"):
        deeds.load(BASE, forecast={"d2": D2})


def test_actuals_and_events(tmp_path):
    problem = deeds.load(BASE, forecast=TIMED.tz_localize("Europe/Berlin"))
    actuals = pd.Series([np.nan, 22.5], TIMES[1:].tz_localize("Europe/Berlin").tz_convert("UTC"), name="d3")
    events = pd.DataFrame({"id": ["wind"], "event": ["out"]}, actuals.index[:1])
    (tmp_path / "actuals.csv").write_text("step,d3\n3,22.5\n")
    (tmp_path / "events.csv").write_text("step,id,event\n2,wind,out\n")
    files = read_changes(problem, tmp_path / "actuals.csv", tmp_path / "events.csv")
    assert read_changes(problem, actuals, events) == files
    assert read_changes(problem, pd.DataFrame({"d3": [None, None, 22.5]})).series == files.series
    with pytest.raises(deeds.InputError, match="may count from 0 or from 1"):
        read_changes(problem, pd.DataFrame({"d3": [22.5]}, [2]))
