import io
import math
import re
from datetime import datetime, time

import openpyxl
import pytest

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from tests.cases.made_up_case import load_quietly

CASE = {
    "horizon": 1,
    "step_mw": 0.5,
    "buses": [1, 2, 3],
    "lines": [{"id": f"l{i}", "from": 1, "to": i, "reactance": 0.1} for i in (2, 3)],
    "generators": [
        {"id": "g1", "bus": 1, "p_min": 0, "p_max": 3000, "linear": 10, "ramp_up": 9},
        {"id": "Köln", "bus": 2, "p_min": 0, "p_max": 80, "piecewise": [[0, 0], [80, 900]]},
        {"id": "Омск", "bus": 2, "p_min": 0, "p_max": 80},
    ],
    "loads": [
        {"id": "d2", "bus": 2, "forecast": 1000},
        {"id": "d3", "bus": 3, "forecast": 40, "p_min": 30, "beta": 50},
        {"id": "shunt3", "bus": 3, "forecast": 2},
    ],
}
FORECAST = "step,d2,d3\n1,1200.5,20\n2,1300,30.5\n3,900,40\n"


@pytest.fixture
def read(saved):
    return lambda kind, content, case=CASE: load_quietly(case, **{kind: saved("table.csv", content)})


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def with_times(heading, *labels):
    return f"{heading},d2,d3\n{labels[0]},1200.5,20\n{labels[1]},1300,30.5\n{labels[2]},900,40\n"


def test_a_forecast_sets_the_horizon_and_loads_keep_their_flexible_share(read):
    problem = read("forecast", FORECAST)
    assert (problem.horizon, problem.discount, problem.step_minutes) == (3, (1, 1, 1), 1)
    assert [(d.forecast, d.p_min) for d in problem.loads] == [
        ((1200.5, 1300, 900), None),
        ((20, 30.5, 40), (15, 22.875, 30)),
        ((2, 2, 2), None),
    ]


ROWS = [["step", "d2", "d3"], [1, 1200.5, 20], [2, 1300, 30.5], [3, 900, 40]]
SAME_FORECAST = {
    "byte-order mark": FORECAST.encode("utf-8-sig"),
    "UTF-16 with tabs": FORECAST.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page and title": ("Prévision, été\n\n" + FORECAST).encode("cp1252"),
    "a title that is a known word": "Forecast,,\n" + FORECAST,
    "a title that is a bus number": "Scenario,2,\n" + FORECAST,
    "semicolons and decimal commas": FORECAST.replace(",", ";").replace(".", ","),
    "thousands, German": "step;d2;d3\n1;1.200,5;20\n2;1.300;30,5\n3;900;40\n",
    "thousands, English": 'step,d2,d3\n1,"1,200.5",20\n2,"1,300",30.5\n3,9E2,40\n',
    "thousands, French": "step;d2;d3\n1;1\u202f200,5;20\n2;1\u00a0300;30,5\n3;900;40\n",
    "sep line": "sep=|\n" + FORECAST.replace(",", "|"),
    "case, padding and blank rows": FORECAST.upper().replace(",", " , ").replace("\n", ",\n,,\n\n"),
    "units": "Step,d2 [kW],d3 (MW)\n1,1200500,20\n2,1300000,30.5 MW\n3,0.9 GW,40\n",
    "bus numbers": FORECAST.replace("d2,d3", "2,Bus 3"),
    "bus numbers under a pandas index": with_times("", 0, 1, 2).replace("d2,d3", "2,3"),
    "no time column": "d3,d2\n20,1200.5\n30.5,1300\n40,900\n",
    "pandas index": with_times("", 0, 1, 2),
    "foreign count": with_times("Schritt", 1, 2, 3),
    "labels": with_times("period", "night", "day", "evening"),
    "notes": "step,d2,d3,Notes\n# cold\n1,1200.5,20,a\n2,1300,30.5,\n3,900,40,\n",
    "a row per load": "id,1,2,3\nd2,1200.5,1300,900\nd3,20,30.5,40\n",
    "a row per load and step": "bus,step,MW\n2,1,1200.5\n2,2,1300\n2,3,900\n3,1,20\n3,2,30.5\n3,3,40\n",
    "xlsx": workbook(Sheet1=[["Winter"], [], *([None, *row] for row in ROWS)]),
    "xlsx with other sheets": workbook(About=[["hello"]], Loads=[["id", "beta"], ["d2", 1]], Forecast=ROWS),
}


@pytest.mark.parametrize("content", SAME_FORECAST.values(), ids=SAME_FORECAST)
def test_a_forecast_reads_the_same_however_it_was_saved(read, content):
    assert read("forecast", content) == read("forecast", FORECAST)


@pytest.mark.parametrize(
    ("content", "minutes"),
    [
        (with_times("time", "23:45", "00:00", "0:15"), 15),
        (with_times("time", "11:00 PM", "12:00 AM", "1 am"), 60),
        (with_times("hour", 23, 24, 1), 60),
        (with_times("date", 45306.33333, 45306.375, 45306.41667), 60),
        ("d2,time,d3,step\n1200.5,8:00,20,1\n1300,8:10,30.5,2\n900,8:20,40,3\n", 10),
        (with_times("Time (min)", 0, 5, 10), 5),
        (with_times("Zeit", "01.02.2024 23:30", "02.02.2024 00:00", "02.02.2024 00:30"), 30),
        (with_times("time", "1/2/24 23:30", "1/3/24 0:00", "1/3/24 0:30"), 30),
        (
            with_times("timestamp", "2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00", "2024-03-31T02:00Z"),
            60,
        ),
        (with_times("date,time", "2024-01-31,23:00", "2024-01-31,24:00", "2024-02-01,01:00"), 60),
        (workbook(a=[["", "d2", "d3"], *([datetime(2024, 1, 1, row[0]), *row[1:]] for row in ROWS[1:])]), 60),
        (workbook(a=[["time", "d2", "d3"], *([time(0, 2 * row[0]), *row[1:]] for row in ROWS[1:])]), 2),
    ],
    ids=range(12),
)
def test_time_stamps_give_the_step_length(read, content, minutes):
    problem = read("forecast", content)
    assert (problem.step_minutes, problem.loads) == (minutes, read("forecast", FORECAST).loads)


def test_a_scale_or_a_total_moves_every_consumer_without_a_column(read):
    scaled = read("forecast", "scale (%);discount\n50;1\n110;0,9\n")
    assert [d.forecast for d in scaled.loads] == [(500, 1100), (20, 44), (2, 2)]
    assert scaled.discount == (1, 0.9)
    assert [d.forecast for d in read("forecast", "total\n520\n2080,0\n").loads][:2] == [(500, 2000), (20, 80)]
    assert read("forecast", "total,d3\n520,100\n").loads[0].forecast == (420,)


def test_what_a_forecast_adds_or_assumes_is_told(saved):
    with pytest.warns(Notice, match="bus 1 had no load"):
        assert load(CASE, forecast=saved("f.csv", "bus 1\n7\n")).loads[-1].forecast == (7,)
    with pytest.warns(Notice, match="the case ends at step 12; its last value is held"):
        assert load("ieee5", forecast=saved("f.csv", "scale\n" + "1\n" * 13)).horizon == 13


def test_a_generators_table_changes_only_what_it_fills_in(read):
    table = (
        "ID,Bus,Fuel,P min [MW],Pmax,Linear ($/MWh),Ramp,ramp down,Zones,valve_amplitude,Valve Frequency\n"
        "KÖLN,,gas,10,,12.5,,2,20-30; 40 to 45.5,8,0.5\n"
        "*,,,,,,5,,,,\n"
        ',1,,,,,unlimited,,"[[1, 2], [3, 4]]",,\n'
        "new,3,,0,9,1,,,,,\n"
    )
    first, second, third, new = read("generators", table).generators
    assert (first.ramp_up, first.linear, first.prohibited) == (math.inf, 10, ((1, 2), (3, 4)))
    assert (second.p_min, second.p_max, second.linear, second.piecewise) == (10, 80, 12.5, ())
    assert (second.ramp_up, second.ramp_down, second.prohibited) == (5, 2, ((20, 30), (40, 45.5)))
    assert (second.valve_amplitude, second.valve_frequency, third.ramp_down) == (8, 0.5, 5)
    assert (new.id, new.bus, new.p_max) == ("new", 3, 9)


@pytest.mark.parametrize(("name", "page"), [("Köln", "cp1252"), ("Köln", "cp850"), ("Омск", "cp1251")])
def test_the_problems_ids_settle_the_code_page(read, name, page):
    problem = read("generators", f"id;zone_low;zone_high\n{name};1,5;7\n".encode(page))
    assert {g.id: g.prohibited for g in problem.generators}[name] == ((1.5, 7),)


def test_flexibility_refers_to_the_new_forecast(saved):
    loads = saved("l.csv", "bus,flexibility,beta,alpha\n2,10%,60,0.01\n3,0,,\n")
    second, third, _ = load(CASE, forecast=saved("f.csv", FORECAST), loads=loads).loads
    assert (second.p_min, second.beta, second.alpha) == ((1080.45, 1170, 810), 60, 0.01)
    assert (third.p_min, third.beta) == (None, 50)


def test_a_percentage_cell_is_not_scaled_twice(read):
    book = openpyxl.Workbook()
    book.active.append(["id", "flexibility (%)"])
    book.active.append(["d2", 0.2])
    book.active["B2"].number_format = "0%"
    book.save(file := io.BytesIO())
    assert read("loads", file.getvalue()).loads[0].p_min == (800,)


def test_flexibility_without_worth_or_off_the_grid_is_told(saved):
    with pytest.warns(Notice, match="without a beta .* d2"):
        load(CASE, loads=saved("l.csv", "id,p_min\nd2,5\n"))
    with pytest.warns(Notice, match="multiples of 30 MW, which leaves 1.9%"):
        load(CASE, loads=saved("l.csv", "id,p_min,beta\nd2,5,9\n"), step=30)


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("forecast", "", "the table is empty"),
        ("forecast", "step,d2\n", "no values below the header"),
        ("forecast", "5.5,7\n8,9\n", "found no header such as 'step,d2,d3'"),
        ("forecast", "time,North,South\n0:00,2,3\n1:00,2,3\n", "column 2 ('North'): the problem has no"),
        ("forecast", "Wann,Nord,Süd\nMo,2,3\nDi,2,3\n", "found no header"),
        ("forecast", "0:00,2,3\n1:00,2,3\n", "found no header"),
        ("forecast", "2,3\n8,9\n", "could be data or bus numbers"),
        (
            "forecast",
            "step,d2,dd3\n1,2,3\n",
            "row 1, column 3 ('dd3'): the problem has no such load, generator or bus; did",
        ),
        ("forecast", "dd2,d3\n20,3\n30,3\n", "column 1 ('dd2'): the problem has no such load"),
        ("forecast", "step,d2,bus 2\n1,2,3\n", "an earlier column already gives 'd2'"),
        ("forecast", "step,d2 (MVA)\n1,2\n", "the unit must be one of MW, kW"),
        ("forecast", "step,d2 (MWh)\n1,2\n", "MWh needs one known step length"),
        ("forecast", "step,d2,d3\n1,2,3\n2,,3\n", "row 3, column 2 ('d2'): the cell is empty"),
        ("forecast", "step,d2\n1,NaN\n", "'NaN' is not a number"),
        ("forecast", "step,d2\n1,#N/A\n", "'#N/A' is not a number"),
        ("forecast", "step,d2\n1,12,5\n", "row 2, column 3: '5' has no heading; a decimal comma"),
        ("forecast", 'step,d2\n1,"1,200"\n', "'1,200' could mean 1200 or about 1"),
        ("forecast", "step;d2\n1;1.200\n", "'1.200' could mean 1200 or about 1"),
        ("forecast", with_times("step", 1, 2, 4), "row 4, column 1: '4' follows '2'"),
        ("forecast", with_times("time", "03:00", "02:00", "01:00"), "'02:00' follows '03:00'"),
        ("forecast", with_times("step", 1, 2, "soon"), "'soon' is not a time"),
        ("forecast", "date,d2\n01/02/2024,1\n01/03/2024,1\n", "day first or month first"),
        ("forecast", "step,id,mw\n1,d2,5\n1,d3,5\n2,d2,5\n", "no row gives 'd3 [MW]' at step '2'"),
        ("forecast", "total,d2,d3\n9,1,1\n", "the total differs by 7 MW"),
        ("forecast", "d2\n" + "1\n" * (limits.HORIZON + 1), "10,001 rows is past the limit"),
        ("forecast", workbook(a=ROWS, b=ROWS), "the sheets 'a', 'b' could each be meant"),
        (
            "forecast",
            workbook(a=[["d2"], ["=1+1"]]),
            "row 2, column 1: the formula '=1+1' has no saved result",
        ),
        ("forecast", workbook(a=ROWS)[:-99], "not a readable xlsx"),
        ("forecast", b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        ("generators", "id,ramp_upp\ng1,5\n", "did you mean 'ramp_up'"),
        ("generators", "id,ramp (MW/day)\ng1,5\n", "the unit must be one of"),
        ("generators", "id,linear ($/MMBtu)\ng1,5\n", "the unit must be one of"),
        ("generators", "p_min,p_max\n1,5\n", "needs an id or a bus column"),
        ("generators", "id,ramp\ng11,5\n", "row 2: the problem has no generator 'g11'"),
        ("generators", "bus,ramp\n2,5\n", "bus 2 has several generators"),
        ("generators", "id,bus,ramp\ng1,2,5\n", "'g1' is at bus 1, not at bus 2"),
        ("generators", "id,ramp\ng1,5\nG1,6\n", "row 3: row 2 already gives 'g1'"),
        ("generators", "id,p_min\ng1,5000\n", "row 2 (id 'g1'): p_min 5000 is above p_max 3000"),
        ("generators", "id,zones\ng1,5\n", "not a list of zones"),
        ("generators", workbook(a=[["id", "zone"], ["g1", datetime(2024, 10, 20)]]), "make it a date"),
        ("loads", "id,flexibility\nd2,20\n", "a share from 0 to 1"),
        ("loads", "id,flexibility,p_min\nd2,0.2,5\n", "not both"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_or_ambiguous_table_is_refused_with_the_place(read, kind, content, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{re.escape(message)}"):
        read(kind, content)


def test_a_workbook_may_not_unpack_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read("forecast", workbook(a=ROWS))
