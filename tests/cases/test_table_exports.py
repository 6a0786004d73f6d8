"""Forecasts as operators and spreadsheets export them. The figures are made up; the forms are theirs."""

import json
import re
import warnings
from datetime import datetime, time, timedelta
from pathlib import Path
from random import Random

import pytest

from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from deeds.launcher.in_process import solve_in_process
from tests.cases.test_tables import workbook

FAULTS = Path(__file__).parents[1] / "data" / "faults"
TOWN = FAULTS / "town.m"
LOADS = {"d2": [40, 44, 52], "d3": [60, 66, 58]}


def told(source=TOWN, **options):
    """The problem and its notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        return load(source, **options), [str(warning.message) for warning in caught]


def forecasts(problem):
    return {unit.id: list(unit.forecast) for unit in problem.loads}


def timed(heading, labels, mark=","):
    values = ("40,60", "44,66", "52,58")
    rows = zip([heading, *labels.split("|")], ("d2,d3", *values), strict=True)
    return "".join(f"{label}{mark}{cells.replace(',', mark)}\n" for label, cells in rows)


def sheet(heading, labels):
    return workbook(
        a=[[*heading, "d2", "d3"], *([*a, b, c] for a, b, c in zip(labels, *LOADS.values(), strict=True))]
    )


CLEAN = timed("time", "01:00|02:00|03:00")
TIMES = [
    (60, timed("HE", "1|2|3")),
    (60, timed("Date,HE", "3/14/2031,23|3/14/2031,24|3/15/2031,1")),
    (60, timed("x", "HE01|HE02|HE03")),
    (60, timed("Heure", "1|2|3", ";")),
    (60, timed("Fecha;Hora", "14/03/2031;1|14/03/2031;2|14/03/2031;3", ";")),
    (15, timed("Viertelstunde", "1|2|3", ";")),
    (30, timed("hour", "0|0.5|1")),
    (15, timed("hour", "0.00|0.25|0.50")),
    (15, timed("hour,minute", "7,45|8,0|8,15")),
    (15, timed("hour,minutes", "0,0|0.25,15|0.5,30")),
    (5, timed("t [s]", "0|300|600")),
    (1440, timed("day", "1|2|3")),
    (1440, timed("Datum", "01.02.2031|02.02.2031|03.02.2031", ";")),
    (60, timed("Year,Month,Day,Hour", "2031,2,28,23|2031,3,1,0|2031,3,1,1")),
    (60, timed("Year,Month,Day,Period", "2031,1,1,23|2031,1,1,24|2031,1,2,1")),
    (30, timed("Settlement Date,Settlement Period", "14-Mar-2031,47|14-Mar-2031,48|15-Mar-2031,1")),
    (5, timed("Date,Hour,Interval", "2031-03-14,1,11|2031-03-14,1,12|2031-03-14,2,1")),
    (15, timed("time", "0045|0100|0115")),
    (15, timed("time", "45|100|115")),
    (60, timed("hour", "2300|2400|100")),
    (60, timed("hour", "100|101|102")),
    (60, timed("wann", "0100|0200|0300")),
    (15, timed("Uhrzeit", "08.30|08.45|09.00", ";")),
    (15, timed("hour", "8.00|8.15|8.30")),
    (60, timed("time", "0.041667|0.083333|0.125")),
    (30, timed("Heure", "23h30|0h|0h30", ";")),
    (60, timed("Zeit", "8 Uhr|9 Uhr|10 Uhr", ";")),
    (60, timed("time", "11 a.m.|12 p.m.|1 p.m.")),
    (60, timed("time", "Mon 23:00|Tue 00:00|Tue 01:00")),
    (60, timed("time", "47:00|48:00|49:00")),
    (60, timed("", "0 days 23:00:00|1 days 00:00:00|1 days 01:00:00")),
    (60, timed("time", "2031031423|2031031500|2031031501")),
    (15, timed("time", "203103140800|203103140815|203103140830")),
    (60, timed("time", "20310314T0800Z|20310314T0900Z|20310314T1000Z")),
    (60, timed("date,hour", "20310314,24|20310315,1|20310315,2")),
    (15, timed("timestamp", "1930000500|1930001400|1930002300")),
    (15, timed("timestamp", "1930000500000|1930001400000|1930002300000")),
    (60, timed("time", "Fri Mar 14 23:00:00 2031|Sat Mar 15 00:00:00 2031|Sat Mar 15 01:00:00 2031")),
    (60, timed("Zeit", "31. März 2031 23:00|1. April 2031 00:00|1. April 2031 01:00", ";")),
    (
        60,
        timed(
            "Date",
            "lundi 31 mars 2031 à 23h00|mardi 1er avril 2031 à 00h00|mardi 1er avril 2031 à 01h00",
            ";",
        ),
    ),
    (60, timed("Zeit", "14.03. 23:00|15.03. 00:00|15.03. 01:00", ";")),
    (60, timed("time", "12/01/2031 23:00|13/01/2031 00:00|13/01/2031 01:00")),
    (60, timed("time", "2031-03-14 04:00-05:00|2031-03-14 05:00-05:00|2031-03-14 06:00-05:00")),
    (60, timed("time", "2031-03-09 01:00-05:00|2031-03-09 03:00-04:00|2031-03-09 04:00-04:00")),
    (60, timed("time", "2031-03-14 04:00-05:00|2031-03-14 05:00-06:00|2031-03-14 06:00-07:00")),
    (60, timed("time", "14.03.2031 - 08:00|14.03.2031 - 09:00|14.03.2031 - 10:00")),
    (15, timed("time", "23:30 – 23:45|23:45 – 00:00|00:00 – 00:15")),
    (60, timed("time", "00:00-00:59|01:00-01:59|02:00-02:59")),
    (60, timed("Hours", "22 - 23|23 - 00|00 - 01")),
    (60, timed("period", "0-1|1-2|2-3")),
    (240, timed("time", "0-4|4-8|8-12")),
    (60, timed("time", "0000-0100|0100-0200|0200-0300")),
    (15, timed("Zeit", "08.00-08.15|08.15-08.30|08.30-08.45")),
    (15, timed("Zeit", "14.03.2031 08.00|14.03.2031 08.15|14.03.2031 08.30")),
    (60, timed("time", "03/14/2031 HE23|03/14/2031 HE24|03/15/2031 HE01")),
    (60, timed("period", "2031-03-14T08|2031-03-14T09|2031-03-14T10")),
    (15, timed("time", "0 min|15 min|30 min")),
    (60, timed("time", "11am-12pm|12pm-1pm|1pm-2pm")),
    (60, timed("time", "|".join(f"2031-03-14T0{h}:00Z/2031-03-14T0{h + 1}:00Z" for h in (1, 2, 3)))),
    (15, timed("Datum;von;bis", "14.03.2031;23:30;23:45|14.03.2031;23:45;00:00|15.03.2031;00:00;00:15", ";")),
    (60, timed("issued,time", "2031-03-13 12:00,01:00|2031-03-13 12:00,02:00|2031-03-13 12:00,03:00")),
    (
        30,
        timed(
            "Périmètre;Date;Heures",
            "France;2031-03-14;00:00|France;2031-03-14;00:30|France;2031-03-14;01:00",
            ";",
        ),
    ),
    (60, timed("OperDay,HourEnding,DSTFlag", "11/02/2031,01:00,N|11/02/2031,02:00,N|11/02/2031,02:00,Y")),
    (60, timed("Date,HE", "03/09/2031,1|03/09/2031,2|03/09/2031,4")),
    (60, timed("Date,Hour Ending", "11/02/2031,02|11/02/2031,02X|11/02/2031,03")),
    (60, timed("Time Stamp,Time Zone", "11/02/2031 00:00,EDT|11/02/2031 01:00,EDT|11/02/2031 01:00,EST")),
    (60, timed("Zeit", "30.03.2031 00:00|30.03.2031 01:00|30.03.2031 03:00", ";")),
    (
        15,
        timed(
            "MTU (CET/CEST)",
            "26/10/2031 02:30:00 (CEST) - 26/10/2031 02:45:00 (CEST)|"
            "26/10/2031 02:45:00 (CEST) - 26/10/2031 02:00:00 (CET)|"
            "26/10/2031 02:00:00 (CET) - 26/10/2031 02:15:00 (CET)",
        ),
    ),
    (
        60,
        timed(
            "datetime_beginning_ept,datetime_beginning_utc",
            "11/2/2031 12:00:00 AM,11/2/2031 4:00:00 AM|11/2/2031 1:00:00 AM,11/2/2031 5:00:00 AM|"
            "11/2/2031 1:00:00 AM,11/2/2031 6:00:00 AM",
        ),
    ),
    (
        60,
        sheet(
            ["Datum", "Uhrzeit"],
            [(datetime(2031, 3, 14), t) for t in (time(22), time(23), datetime(1900, 1, 1))],
        ),
    ),
    (60, sheet(["Date", "HE"], [(datetime(2031, 3, 14), hour) for hour in (1, 2, 3)])),
    (30, sheet(["t"], [(timedelta(hours=hours),) for hours in (23.5, 24, 24.5)])),
]
KILOWATTS = "{}\n01:00,40000,60000\n02:00,44000,66000\n03:00,52000,58000\n"
FORMS = {
    "unit in a title": KILOWATTS.format("All values in kW\ntime,d2,d3"),
    "watts": KILOWATTS.format("Values in W\ntime,d2,d3").replace("000", "000000"),
    "unit in a comment": KILOWATTS.format("time,d2,d3\n# in kilowatts"),
    "unit in a footer": KILOWATTS.format("time,d2,d3") + "\nSource: meters (kW)\n",
    "unit among lines of details": KILOWATTS.format("Date,2031-03-14\nUnit,kW\nArea,Town\n\ntime,d2,d3"),
    "unit over the times": KILOWATTS.format("Load [kW],d2,d3"),
    "unit after the time": KILOWATTS.format("time \\ kW,d2,d3"),
    "unit over a count": KILOWATTS.format("kW,d2,d3").replace(":00", ""),
    "row of units": KILOWATTS.format("time,d2,d3\nhh:mm,[kW],[kW]"),
    "row of units above": KILOWATTS.format(",kW,kW\ntime,d2,d3"),
    "column of units": KILOWATTS.format("time,d2,d3,unit").replace("000\n", "000,kW\n"),
    "a size in a title": "Town with a 500 kW roof, prices per kWh\n" + CLEAN,
    "energy": "time,d2 (MWh),d3_kWh\n8:00,10,15000\n8:15,11,16500\n8:30,13,14500\n",
    "reactive columns": "time,d2 P,d2 Q,d3 [MW],d3 [Mvar]\n1:00,40,9,60,9\n2:00,44,9,66,9\n3:00,52,9,58,9\n",
    "German totals": CLEAN + "Summe,136,184\nMittelwert,45.3,61.3\nMax,52,66\n",
    "an average among labels": timed("", "peak|shoulder|night") + "Average,45.3,61.3\n",
    "columns of statistics": "hour,d2,d3,Min,Max\n1,40,60,40,60\n2,44,66,44,66\n3,52,58,52,58\n",
    "a row of dashes for units": CLEAN.replace("d3\n", "d3\n,-,-\n"),
    "a total in between": CLEAN.replace("03:00", "Subtotal,84,126\n03:00"),
    "a sum with no label": CLEAN + ",136,184\n",
    "a sum under an unknown word": timed("", "rano|poludnie|noc") + "Razem,136,184\n",
    "a rounded total": "d2,d3,Gesamt\n40,60,100\n44,66,111\n52,58,110\n",
    "newest first": "time,d2,d3\n2031-03-14 03:00,52,58\n2031-03-14 02:00,44,66\n2031-03-14 01:00,40,60\n",
    "the empty row of a skipped hour": (
        "MTU,d2,d3\n30.03.2031 00:00 - 30.03.2031 01:00,40,60\n30.03.2031 01:00 - 30.03.2031 02:00,44,66\n"
        "30.03.2031 02:00 - 30.03.2031 03:00,,\n30.03.2031 03:00 - 30.03.2031 04:00,52,58\n"
    ),
    "a row per load, with totals": "id,type,H1,H2,H3,Total\nd2,a,40,44,52,136\n"
    "d3,b,60,66,58,184\nTotal,,100,110,110,320\n",
    "a row per load, empty corner": ",01:00,02:00,03:00\nd2,40,44,52\nd3,60,66,58\n",
    "a row per load, unit in the corner": "kW,1,2,3\nd2,40000,44000,52000\nd3,60000,66000,58000\n",
    "a row per load, with units": "bus,unit,1,2,3\n2,kW,40000,44000,52000\n3,MW,60,66,58\n",
    "a row per load, units over the steps": "id,a (GW),b (GW),c (GW)\n"
    "d2,0.04,0.044,0.052\nd3,0.06,0.066,0.058\n",
    "a row per bus, P and Q": "bus,P1,Q1,P2,Q2,P3,Q3\n2,40,1,44,1,52,1\n3,60,1,66,1,58,1\n",
    "a row per zone and time": '"Time Stamp","Time Zone","Name","PTID","Load"\n'
    + "".join(f"03/14/2031 0{t}:00:00,EDT,{d},617,{LOADS[d][t]}\n" for t in range(3) for d in LOADS),
    "shuffled rows with start and end": "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_HR,TAC_AREA_NAME,MW\n"
    + "".join(
        f"2031-03-14T0{t}:00:00-00:00,2031-03-14T0{t + 1}:00:00-00:00,{t + 17},{d},{LOADS[d][t]}\n"
        for d in LOADS
        for t in (1, 0, 2)
    ),
}


@pytest.mark.parametrize(("minutes", "content"), TIMES, ids=range(len(TIMES)))
def test_times_give_the_step_length(saved, minutes, content):
    problem, notes = told(forecast=saved("day.csv", content))
    assert (problem.step_minutes, problem.costs_per, forecasts(problem)) == (minutes, "hour", LOADS)
    assert f"day.csv: 3 steps of {minutes} min by " in notes[0]


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_what_stands_around_the_values_is_understood(saved, content):
    assert forecasts(told(forecast=saved("day.csv", content))[0]) == LOADS


@pytest.mark.parametrize(
    "content",
    [
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|X","Actual Total Load [MW] - BZN|X"\n'
        '"14.03.2031 00:00 - 14.03.2031 00:15","200","n/e"\n',
        '"MTU (UTC)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"\n'
        '"14/03/2031 00:00 - 14/03/2031 00:15","BZN|X","190","200"\n',
        "Datum von;Datum bis;Netzlast [MWh]\n14.03.2031 00:00;14.03.2031 00:15;50,00\n",
    ],
)
def test_an_operators_total_load_is_shared_out(saved, content):
    problem, _ = told(forecast=saved("day.csv", content))
    assert (problem.step_minutes, forecasts(problem)) == (15, {"d2": [80], "d3": [120]})


def test_any_even_times_in_any_usual_format_give_their_step(saved):
    random = Random(1)
    days = ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%Y/%m/%d", '"%B %d, %Y"')
    clocks = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%Hh%M", "%H:%M:%S.000+01:00")
    for _ in range(30):
        minutes, day = random.choice([5, 15, 30, 60, 180]), random.choice(days)
        form = day + ("," if '"' in day else random.choice(" ,")) + random.choice(clocks)
        start = datetime(2031, 1, 1) + timedelta(hours=random.randrange(8760))
        rows = [f"{start + timedelta(minutes=minutes * t):{form}},{t}\n" for t in range(30)]
        content = "date," * ("," in form[len(day) :]) + "time,d2\n" + "".join(rows)
        problem, _ = told(forecast=saved("day.csv", content))
        assert (problem.step_minutes, problem.loads[0].forecast) == (minutes, tuple(range(30))), content


def test_a_whole_day_of_periods_gives_their_length(saved):
    content = "Year,Month,Day,Period,d2\n" + "".join(f"2031,7,6,{t + 1},40\n" for t in range(48))
    assert told(forecast=saved("day.csv", content))[0].step_minutes == 30


@pytest.mark.parametrize(
    "content",
    [
        timed("step", "1|2|3"),
        timed("time", "0|15|30"),
        timed("Godz", "1|2|3"),
        timed("time", "early|noon|late"),
        timed("date,period", "2031-03-14,1|2031-03-14,2|2031-03-14,3"),
        timed("Data;Godz", "14.03.2031;1|14.03.2031;2|14.03.2031;3", ";"),
        timed("month", "1|2|3"),
        "d2,d3\n40,60\n44,66\n52,58\n",
    ],
)
def test_a_step_length_that_the_table_lacks_is_told_and_not_guessed(saved, content):
    problem, [note, *_] = told(forecast=saved("day.csv", content))
    assert (problem.step_minutes, problem.costs_per, forecasts(problem)) == (1, "step", LOADS)
    assert re.search(r"3 steps of 1 min \(the default, as .*--step-minutes\)", note)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (timed("time", "00:00-00:15|01:00-01:15|02:00-02:15"), "lasts 15 min, but the rows are 60 min apart"),
        (timed("from,to", "00:00,01:00|01:00,02:00|02:00,06:00"), "row 4, column 1: the interval at '02:00'"),
        (timed("time", "2031-03-14 00:00|2031-03-14 01:00|2031-03-14 03:00"), "evenly spaced"),
        (timed("time", "2031-03-30 10:00|2031-03-30 11:00|2031-03-30 13:00"), "evenly spaced"),
        (timed("time (UTC)", "2031-03-30 00:00|2031-03-30 01:00|2031-03-30 03:00"), "evenly spaced"),
        (timed("date,hour", "2031-03-14,23|2031-03-14,24|2031-03-16,1"), "'2031-03-16 1' follows"),
        (
            timed("date,time", "2031-03-14,23:00|2031-03-15,00:00|2031-03-35,01:00"),
            "'2031-03-35' is not a time",
        ),
        (timed("time", "01:00|02:00|03:61"), "'03:61' is not a time"),
        (timed("time", "01:00||03:00"), "row 3, column 1"),
        (timed("time", "13/01/2031|01/14/2031|15/01/2031"), "neither day first nor month first"),
        (CLEAN.replace("44", "n/e"), "row 3, column 2 ('d2'): 'n/e' is not a number; fill in"),
        (CLEAN.replace("52,58", "-,-"), "row 4, column 2 ('d2'): '-' is not a number"),
        ("d2,d3\n40,60\n44,66\n52,58\n136,184\n", "row 5, column 1: this row is the sum of those above"),
        ("time,d2 [MW],d3\n,kW,kW\n1:00,1,2\n", "contradicts the heading"),
        ("Loads in kW\nCapacity in MW\n" + CLEAN, "names both kW and MW"),
        (KILOWATTS.format("kVA,d2,d3"), "the unit must be one of"),
        ("p.u.,d2\n1:00,0.9\n", "the unit must be one of"),
        ("id,beta,alpha\nd2,40,1\nd3,3,1\n", "give the table with --loads"),
        ("bus,Pd,foo\n2,40,12\n3,60,20\n", "no row gives"),
        ("time,d2,Price (EUR/MWh)\n1:00,40,20\n", "as in 'g1 price'"),
        ("time,d2,unit\n1:00,40,MW\n2:00,40000,kW\n", "one unit of power or energy"),
    ],
    ids=lambda value: "" if "\n" in value else value[:25],
)
def test_what_cannot_be_read_for_certain_is_refused(saved, content, message):
    with pytest.raises(InputError, match=rf"day\.csv: .*{re.escape(message)}"):
        told(forecast=saved("day.csv", content))


def test_one_note_says_how_a_table_was_read(saved):
    path = saved(
        "day.csv", "Datum;Uhrzeit;Gebiet;d2 [kW]\n14.03.2031;08:00;Nord;40000\n14.03.2031;08:15;Nord;44500\n"
    )
    problem, notes = told(forecast=path)
    assert [note for note in notes if "day.csv" in note] == [
        f"{path}: 2 steps of 15 min by 'Datum' and 'Uhrzeit', '14.03.2031 08:00' to '14.03.2031 08:15'; "
        "forecast in kW for d2; skipped 'Gebiet'; the case's forecast is kept for d3; money is per hour; "
        "total load 100 to 104.5 MW"
    ]
    assert problem.timestamps == ("14.03.2031 08:00", "14.03.2031 08:15")


def test_step_minutes_wins_over_the_times_and_says_so(saved):
    problem, [note, *_] = told(forecast=saved("day.csv", CLEAN), step_minutes=15)
    assert (problem.step_minutes, problem.costs_per) == (15, "hour")
    assert "in place of the 60 min by 'time'" in note


EXPECTED = {
    name: answer
    for name, answer in json.loads((FAULTS / "expected.json").read_text()).items()
    if "flag" in answer
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_table_with_a_known_answer_gives_it(name):
    answer = EXPECTED[name]
    tables = {"forecast": FAULTS / answer["over"]} if "over" in answer else {}
    problem, notes = told(**tables, **{answer["flag"]: FAULTS / name})
    assert sum(note.startswith(f"{FAULTS / name}: ") for note in notes) == 1
    if name == "plant_names.csv":
        assert any("'North' at bus 1, beside 'g1', with no cost, so its power is free" in n for n in notes)
    elif "loads" in answer:
        assert forecasts(problem) == answer["loads"]
        assert problem.step_minutes == answer.get("step_minutes", problem.step_minutes)
    else:
        result = solve_in_process(problem, Settings())
        found = {"g1_first": result.schedule.generators["g1"][0], "generation_cost": result.generation_cost}
        for key in found.keys() & answer.keys():
            assert found[key] == pytest.approx(answer[key], rel=1e-5)
        for bus, price in answer.get("prices", {}).items():
            assert result.prices[int(bus)] == pytest.approx([price] * problem.horizon, abs=0.01)
