"""Tables for what version 2 adds: profiles of limits and prices, shifting and storage."""

import re
from pathlib import Path

import pytest

from deeds.analysis.baseline import solve_centrally
from deeds.cases.errors import InputError
from deeds.cases.readers.problem_json import problem_to_dict
from tests.cases.test_table_exports import CLEAN, TOWN, told
from tests.cases.test_tables import CASE, workbook

DAY = {
    "horizon": 3,
    "step_minutes": 60,
    "costs_per": "hour",
    "continuous": True,
    "timestamps": ["a", "b", "c"],
    "buses": [1, 2],
    "generators": [
        {"id": "gas", "bus": 1, "p_min": 0, "p_max": 90, "linear": 40, "ramp_up": 20},
        {"id": "sun", "bus": 1, "p_min": 0, "p_max": [0, 30, 10]},
    ],
    "loads": [{"id": "d2", "bus": 2, "forecast": [10, 20, 30], "shift_up": [1, 2, 3], "shift_down": 5}],
    "storage": [{"id": "b", "bus": 1, "charge_max": 5, "discharge_max": 5, "energy_max": 20}],
    "links": [{"id": "dc", "from": 1, "to": 2, "p_min": 0, "p_max": [50, 50, 40]}],
}


@pytest.fixture
def over(saved):
    def read(case=TOWN, **tables):
        return told(case, **{kind: saved(f"{kind}.csv", text) for kind, text in tables.items()})

    return read


@pytest.mark.parametrize(
    "content",
    [
        "time,g1 p_max,g1 p_min,g2 price\n1:00,150,10,30\n2:00,100,0,-5\n",
        "time,G1.Pmax [kW],p_min: g1,bus 3 linear [ct/kWh]\n1:00,150000,10,3\n2:00,100000,0,-0.5\n",
        "time,g1,g1_p_min (%),g2 (€/MWh)\n1:00,150,6.66666666667,30\n2:00,100,0,-5\n",
        "time,g1_p_max_pu,generator g1 p_min,g2 marginal cost\n1:00,0.75,10,30\n2:00,50%,0,-5\n",
        "time,id,p_max,p_min,price\n1:00,g1,150,10,\n1:00,g2,,,30\n2:00,g1,100,0,\n2:00,g2,,,-5\n",
        "id,field,1:00,2:00\ng1,p_max,150,100\ng1,p_min,10,0\ng2,price,30,-5\n",
    ],
    ids=range(6),
)
def test_a_forecast_gives_generators_limits_and_prices_by_step(over, content):
    first, second = over(forecast=content)[0].generators
    assert (first.p_max, first.p_min, first.linear) == ((150, 100), (10, 0), 20)
    assert (second.p_max, second.linear) == (100, (30, -5))


def test_a_profile_may_name_a_generator_that_another_table_adds(over):
    problem, notes = over(
        forecast="hour,wind [pu],sun\n1,0.5,0\n2,0.25,0.8\n",
        generators="id,bus,p_min,p_max\nwind,2,0,80\nsun,2,0,30\n",
    )
    assert [unit.p_max for unit in problem.generators[2:]] == [(40, 20), (0, 0.8)]
    assert any("'sun' is now at most 0.8 MW; if its column holds shares of its 30 MW" in n for n in notes)


def test_a_price_profile_replaces_a_piecewise_cost_and_says_so(over):
    problem, [note] = over(CASE, forecast="step,Köln price\n1,5\n2,6\n")
    assert (problem.generators[1].linear, problem.generators[1].piecewise) == ((5, 6), ())
    assert "this replaces piecewise of Köln" in note


def test_loads_shift_by_mw_or_by_a_share_of_the_new_forecast(over):
    problem, _ = over(
        forecast="hour,d2,d3,d3 shift_down\n1,40,60,0\n2,50,60,7\n",
        loads="id,shift,shift_up,shift_cost\nd2,10%,,2\nd3,,5,\n",
    )
    assert [(d.shift_up, d.shift_down, d.shift_cost) for d in problem.loads] == [
        ((4, 5), (4, 5), 2),
        ((5, 5), (0, 7), 0),
    ]


def test_shifting_and_curtailment_replace_each_other(over):
    problem, [note] = over(CASE, loads="id,shift\nd3,4\n")
    assert (problem.loads[1].p_min, problem.loads[1].shift_up) == (None, (4,))
    assert "this replaces p_min of d3" in note
    [load] = over(DAY, loads="id,flexibility,beta\nd2,50%,90\n")[0].loads
    assert (load.p_min, load.shiftable) == ((5, 10, 15), False)


def test_a_storage_table_adds_and_changes_storage(over):
    table = (
        "name;bus;power [kW];discharge_max;capacity (kWh);energy_initial;round-trip efficiency;cyclic;"
        "standing loss (%/h)\nbig;2;5000;;20000;25%;81%;nein;1\n;3;1000;2;4000;;;ja;\n"
    )
    big, small = over(forecast="hour,big charge_max\n1,5\n2,0\n", storage=table)[0].storage
    assert (big.charge_max, big.discharge_max, big.energy_max, big.energy_initial) == ((5, 0), 5, 20, 5)
    assert (big.charge_efficiency, big.discharge_efficiency, big.standing_loss) == (0.9, 0.9, 0.01)
    assert (big.cyclic, small.cyclic, small.id, small.charge_max, small.discharge_max) == (
        False,
        True,
        "s3",
        1,
        2,
    )
    assert over(DAY, storage="id,energy_final\nb,10\n")[0].storage[0].energy_final == 10


def test_one_workbook_gives_a_day_whose_cost_is_known(saved):
    book = workbook(
        forecast=[["time", "g1 price"], ["08:00", 10], ["08:30", 40]],
        storage=[["id", "bus", "power", "energy_max"], ["b", 2, 20, 100]],
        loads=[["id", "shift"], ["d3", 10]],
    )
    path = saved("day.xlsx", book)
    problem, _ = told(forecast=path, storage=path, loads=path)
    # 30 MW move from the dear half hour to the cheap one.
    assert solve_centrally(problem).generation_cost == pytest.approx((130 * 10 + 70 * 40) / 2)


@pytest.mark.parametrize(
    ("column", "mw"), [("(MW/min)", 30), ("[MW/h]", 0.5), ("(kW/min)", 0.03), ("(%/min)", 60), ("", 0.5)]
)
def test_ramps_are_converted_to_the_step(over, column, mw):
    assert over(forecast=CLEAN, generators=f"id,ramp {column}\ng1,0.5\n")[0].generators[0].ramp_down == mw


def test_money_is_converted_or_its_basis_is_told(over):
    quarters = "time,d2\n8:00,40\n8:15,40\n"
    table = "id,linear (€/kWh),constant ($/step)\ng1,0.03,5\n"
    first = over(forecast=quarters, generators=table)[0].generators[0]
    assert (first.linear, first.constant) == (30, 20)
    problem, [_, note] = over(CASE, forecast=quarters, generators="id,linear ($/MWh)\ng1,7\n")
    assert (problem.generators[0].linear, problem.costs_per) == (7, "step")
    assert "counted per step" in note


def test_buses_that_have_names_are_found_by_them(over):
    table = "id,bus,power,energy\nnew,{},1,1\n"
    named = DAY | {"bus_names": ["North", "South"]}
    problem, _ = over(named, forecast="step,south\n1,7\n", storage=table.format("South"))
    assert (problem.loads[0].forecast, problem.storage[1].bus) == ((7,), 2)
    numbered = DAY | {"bus_names": ["2", "7"]}
    assert over(numbered, storage=table.format(2))[0].storage[1].bus == 1
    with pytest.raises(InputError, match="no bus '1'"):
        over(numbered, storage=table.format(1))


def test_times_do_not_turn_a_version_1_problem_into_version_2(over):
    problem, _ = over(CASE, forecast=CLEAN)
    assert (problem.timestamps, problem_to_dict(problem)["format"]) == (None, "deeds-problem/1")
    assert over(DAY, forecast="time,d2\n1:00,5\n2:00,5\n")[0].timestamps == ("1:00", "2:00")


def test_a_shorter_forecast_cuts_every_profile(over):
    problem, [note] = over(DAY, forecast="scale\n1\n0.5\n")
    assert (problem.generators[1].p_max, problem.links[0].p_max, problem.timestamps) == (
        (0, 30),
        50,
        ("a", "b"),
    )
    assert (problem.loads[0].shift_up, problem.loads[0].shift_down) == ((1, 1), (5, 2.5))
    assert "storage's final energy now applies at the table's last step" in note


def test_finer_steps_repeat_the_profiles_and_keep_ramps_and_weights_per_hour(over):
    rows = "".join(f"{t / 2},1\n" for t in range(6))
    problem, _ = over(DAY | {"step_weights": [2, 2, 4]}, forecast="hour,scale\n" + rows)
    assert problem.generators[1].p_max == (0, 0, 30, 30, 10, 10)
    assert (problem.loads[0].forecast, problem.generators[0].ramp_up) == ((10, 10, 20, 20, 30, 30), 10)
    assert (problem.step_weights, problem.timestamps) == ((1, 1, 1, 1, 2, 2), None)


def test_profiles_that_the_tables_replace_need_not_cover_a_longer_horizon(over):
    problem, _ = over(DAY, forecast="d2,dc p_max\n" + "5,9\n" * 4, generators="id,p_max\nsun,3\n")
    assert (problem.horizon, problem.links[0].p_max, problem.generators[1].p_max) == (4, 9, 3)


@pytest.mark.parametrize(
    ("case", "tables", "message"),
    [
        (
            DAY,
            {"forecast": "d2\n1\n2\n3\n4\n"},
            "the case gives p_max of sun, p_max of dc for 3 steps of 60 min",
        ),
        (DAY, {"forecast": "hour,scale\n0,1\n2,1\n"}, "the case gives forecast of d2, shift_up of d2 for"),
        (DAY | {"step_hours": [1, 2, 3]}, {"forecast": "hour,d2\n1,5\n2,5\n"}, "steps of unequal length"),
        (
            DAY,
            {"forecast": "step,b\n1,5\n"},
            "storage unit 'b', name a field that may vary by step: charge_max",
        ),
        (DAY, {"forecast": "step,gas ramp\n1,5\n"}, "may vary by step: p_min, p_max, linear, quadratic"),
        (
            DAY,
            {"forecast": "step,gas p_min\n1,5\n2,95\n"},
            "forecast.csv (id 'gas'): p_min 95 is above p_max",
        ),
        (DAY, {"forecast": "step,gas,gas p_max\n1,5,5\n"}, "an earlier column already gives 'p_max'"),
        (DAY, {"loads": "id,shift,flexibility\nd2,1,10%\n"}, "loads.csv: row 2 (id 'd2'): a load may shift"),
        (
            DAY,
            {"storage": "id,bus,power\nnew,1,5\n"},
            "needs id, bus, charge_max, discharge_max and energy_max",
        ),
        (DAY, {"storage": "id,efficiency\nb,0.9\n"}, "say which: round_trip_efficiency"),
        (DAY, {"storage": "id,charge_efficiency\nb,90\n"}, "a share from 0 to 1, or a percentage"),
        (DAY, {"storage": "id,capacity (MW)\nb,9\n"}, "the unit must be one of MWh, kWh"),
        (DAY, {"storage": "id,cyclic\nb,maybe\n"}, "must be true or false"),
        (TOWN, {"storage": "id,bus,power,energy\nb,1,5,5\n"}, "storage needs the length of a step"),
        (TOWN, {"generators": "id,ramp (MW/min)\ng1,5\n"}, "MW/min needs one known step length"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_does_not_fit_is_refused_by_name(over, case, tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        over(case, **tables)


def test_a_higher_forecast_that_may_change_nothing_is_told(over):
    capped = CASE | {"loads": [CASE["loads"][0] | {"p_max": 1000}, CASE["loads"][1]]}
    _, [_, cap, flexible] = over(capped, forecast="d2,d3\n1100,50\n")
    assert "cut off at p_max for d2" in cap
    assert "the higher forecast of d3 may change nothing" in flexible
    assert len(over(capped, forecast="d2,d3\n900,30\n")[1]) == 1


def examples():
    page = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
    return dict(re.findall(r"`(\w+)\.csv`[^`]*:\n\n```csv\n(.*?)```", page, re.DOTALL))


def test_the_documented_tables_fit_ieee14(over):
    problem, _ = over(
        "ieee14", **{kind: examples()[kind] for kind in ("forecast", "generators", "loads", "storage")}
    )
    assert (problem.horizon, problem.step_minutes, problem.storage[0].energy_initial) == (2, 15, 20)
    assert (problem.generators[0].prohibited, problem.generators[-1].p_max) == (
        ((100, 110), (150, 160)),
        (24, 18),
    )
    assert [d.forecast for d in problem.loads if d.id == "d4"] == [(52.2, 54)]


def test_the_documented_way_to_raise_a_flexible_load_raises_what_is_served(over):
    def served(**tables):
        return solve_centrally(over("ieee14", **tables)[0]).schedule.loads["d2"][0]

    assert served(forecast="d2\n21\n") == served(forecast=examples()["higher"]) == 20
    assert served(forecast=examples()["higher"], loads=examples()["firmer"]) == 27
