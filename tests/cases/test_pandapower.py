"""pandapower networks, against its own `rundcopp`."""

import json
import sys

import numpy as np
import pytest

from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from deeds.cases.model.network import islands
from tests.cases.continuous import continuous_cost
from tests.cases.made_up_case import load_quietly

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
system = pytest.mark.system


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture
def net(pp):
    """Each kind of branch, switch and unit, on bus indices with gaps, with limits that bind."""
    net = pp.create_empty_network(name="town", sn_mva=10)
    for index, kv in {3: 110, 5: 110, 10: 20, 11: 20, 12: 20, 13: 20, 14: 20, 20: 10, 30: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_bus(net, 20, index=40, in_service=False)
    pp.create_line(net, 3, 5, 20, "149-AL1/24-ST1A 110.0", max_loading_percent=100)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", tap_pos=3, max_loading_percent=80)
    pp.create_transformer3w(net, 5, 13, 20, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    net.trafo["shift_degree"] = 1.0
    cable = "NA2XS2Y 1x240 RM/25 12/20 kV"
    pp.create_line(net, 10, 11, 4, cable, max_loading_percent=30, parallel=2, df=0.9, index=7)
    pp.create_line(net, 12, 13, 6, cable, max_loading_percent=60)
    pp.create_switch(net, 13, pp.create_line(net, 10, 13, 1, cable), "l", closed=False)
    pp.create_line(net, 10, 12, 1, cable, in_service=False)
    pp.create_switch(net, 11, 12, "b")
    pp.create_switch(net, 13, 14, "b", z_ohm=0.1)
    pp.create_impedance(net, 10, 14, 0.01, 0.9, 5)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 3), "ext_grid", 20, cp0_eur=7)
    pp.create_gen(net, 10, 1, min_p_mw=0, max_p_mw=9, in_service=False)
    pp.create_poly_cost(
        net, pp.create_gen(net, 11, 1, min_p_mw=0, max_p_mw=30), "gen", 40, cp2_eur_per_mw2=0.3
    )
    pp.create_poly_cost(
        net, pp.create_gen(net, 20, 1.5, min_p_mw=0, max_p_mw=9, controllable=False), "gen", 3
    )
    net.gen["controllable"] = [True, True, False]
    flexible = {"controllable": True, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 14, 1, min_p_mw=0, max_p_mw=3, **flexible), "sgen", 5)
    pp.create_sgen(net, 20, 2, scaling=0.5, controllable=False)
    pp.create_load(net, 12, 25, scaling=0.9, controllable=False)
    pp.create_load(net, 20, 8, controllable=False)
    pp.create_poly_cost(net, pp.create_load(net, 11, 2, min_p_mw=1, max_p_mw=4, **flexible), "load", -60)
    pp.create_load(net, 30, 5, controllable=False)
    pp.create_load(net, 40, 5, controllable=False)
    pp.create_poly_cost(
        net, pp.create_storage(net, 10, 0, 9, min_p_mw=-2, max_p_mw=2, **flexible), "storage", -9
    )
    pp.create_shunt(net, 11, 0, p_mw=0.2)
    pp.create_ward(net, 13, 0.3, 0, 0.1, 0)
    return net


def assert_same_optimum(pp, net):
    problem = load_quietly(net)
    pp.rundcopp(net)
    assert continuous_cost(problem) == pytest.approx(net.res_cost, rel=1e-5)
    return problem


@system
def test_every_kind_of_element_gives_the_cost_and_flows_of_rundcopp(pp, net):
    problem = assert_same_optimum(pp, net)
    assert [g.id for g in problem.generators] == ["ext_grid0", "gen1", "gen2", "sgen0", "storage0"]
    flexible = next(d for d in problem.loads if d.id == "load2")
    assert (flexible.p_min, flexible.forecast, flexible.beta) == ((1,), (4,), 60)
    [island] = islands(problem)
    injection = np.zeros((len(island.buses), 1))
    for unit in (*problem.generators, *problem.loads):
        kind = unit.id.rstrip("0123456789")
        mw = unit.forecast[0] if kind == "shunt" else net[f"res_{kind}"].p_mw[int(unit.id[len(kind) :])]
        injection[island.buses.index(unit.bus)] += mw if kind in ("ext_grid", "gen", "sgen") else -mw
    flows = {line.id: flow for line, flow in zip(island.lines, island.flows(injection)[:, 0], strict=True)}
    assert "line9" not in flows
    expected = [net.res_line.p_from_mw[7], net.res_trafo.p_hv_mw[0], net.res_trafo3w.p_hv_mw[0]]
    assert [flows["line7"], flows["trafo0"], flows["trafo3w0_hv"]] == pytest.approx(expected, abs=1e-5)


@system
@pytest.mark.parametrize("name", ["case9", "case30", "case33bw", "case39", "case118"])
def test_pandapowers_own_cases(pp, name):
    assert_same_optimum(pp, getattr(pytest.importorskip("pandapower.networks"), name)())


@system
def test_piecewise_costs(pp, net):
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[-100, 10, 20], [10, 100, 30]])
    pp.create_pwl_cost(net, 1, "gen", [[0, 5, 10], [5, 30, 50]])
    assert_same_optimum(pp, net)


@system
@pytest.mark.parametrize("linear", [-60, -3])
def test_a_quadratic_cost_on_a_load(pp, net, linear):
    net.poly_cost.loc[net.poly_cost.et == "load", ["cp1_eur_per_mw", "cp2_eur_per_mw2"]] = linear, -4.0
    assert_same_optimum(pp, net)


@system
@pytest.mark.parametrize("price", [0, 2, 40])
def test_a_dc_line_with_its_losses_and_cost(pp, net, price):
    reactive = dict.fromkeys(("min_q_from_mvar", "min_q_to_mvar", "max_q_from_mvar", "max_q_to_mvar"), 0)
    pp.create_poly_cost(
        net, pp.create_dcline(net, 3, 11, 1, 4, 0.1, 1, 1, max_p_mw=3, **reactive), "dcline", price
    )
    problem = load_quietly(net)
    net.dcline["loss_mw"] /= net.sn_mva  # rundcopp takes it for a per-unit value
    pp.rundcopp(net)
    assert continuous_cost(problem) == pytest.approx(net.res_cost, rel=1e-5)
    [link] = problem.links
    assert (link.id, link.from_bus, link.to_bus, link.p_max) == ("dcline0", 3, 11, 3)
    net.dcline["p_mw"] = -1.0
    assert load_quietly(net).links[0].from_bus == 11


@system
def test_a_consumers_segments_below_0_are_read_as_rundcopp_reads_them(pp, data):
    net = pp.from_json(data / "faults" / "load_bid.json")
    net.pwl_cost.at[0, "points"] = [[-120, -70, -20], [-70, 0, -80]]
    with pytest.warns(Notice, match="segments of load0 lie below 0"):
        bid = load(net).generators[1]
    assert np.diff(bid.cost([0, -70, -120])).tolist() == [-5600, -1000]


def version_1_tables(**changes):
    """In kW, with generation negative."""
    line = {"from_bus": 0, "to_bus": 1, "length_km": 2.0, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4}
    line |= {"c_nf_per_km": 0.0, "max_i_ka": 0.4, "df": 1.0, "parallel": 1, "std_type": None, "type": "ol"}
    unit = {"q_kvar": 0.0, "scaling": 1.0, "sn_kva": None, "type": None}
    rows = {
        "bus": [{"vn_kv": 20.0, "type": "b", "zone": None}] * 2,
        "line": [line],
        "ext_grid": [{"bus": 0, "vm_pu": 1.0, "va_degree": 0.0, "min_p_kw": -9000.0, "max_p_kw": 0.0}],
        "load": [{"bus": 1, "p_kw": 4000.0} | unit],
        "sgen": [{"bus": 1, "p_kw": -500.0} | unit],
    }
    rows = {name: [{"name": None, "in_service": True} | row for row in table] for name, table in rows.items()}
    rows["polynomial_cost"] = [{"type": "p", "element": 0, "element_type": "ext_grid", "c": [[0.03, 0]]}]
    empty = {
        "gen": "name bus p_kw vm_pu sn_kva min_q_kvar max_q_kvar scaling in_service type",
        "measurement": "name type element_type value std_dev bus element",
    }
    pandas = pytest.importorskip("pandas")
    tables = {name: pandas.DataFrame(table) for name, table in (rows | changes).items()}
    return tables | {name: pandas.DataFrame(columns=columns.split()) for name, columns in empty.items()}


def version_1_text(pp, layout, tables):
    if layout == "columns":
        saved = {name: json.loads(table.to_json()) for name, table in tables.items()}
        return json.dumps(saved | {"parameters": {"parameter": {"version": 1.4, "sn_kva": 1000.0}}})
    text = json.dumps(tables | {"version": 1.6, "sn_kva": 1000.0}, cls=pp.io_utils.PPJSONEncoder)
    tagged = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": text}
    return json.dumps(tagged) if layout == "tagged" else text


@system
@pytest.mark.parametrize("layout", ["columns", "frames", "tagged"])
def test_a_file_from_pandapower_1_is_converted(pp, saved, layout):
    with pytest.warns(Notice, match="from pandapower 1, and is converted"):
        problem = load(saved("old.json", version_1_text(pp, layout, version_1_tables())))
    assert {d.id: d.forecast for d in problem.loads} == {"sgen0": (-0.5,), "load0": (4,)}
    assert [(g.p_min, g.p_max, g.linear) for g in problem.generators] == [(0, 9, 30)]
    curve = [{"type": "p", "element": 0, "element_type": "ext_grid", "p": [[-9000, 0]], "f": [[270, 0]]}]
    with pytest.raises(InputError, match=r"cannot convert the piecewise-linear costs .* create_pwl_cost"):
        load(saved("old.json", version_1_text(pp, layout, version_1_tables(piecewise_linear_cost=curve))))


@system
def test_what_is_left_out_or_assumed_is_told_and_the_network_is_unchanged(pp, net):
    net.poly_cost = net.poly_cost.iloc[:0]
    before = pp.to_json(net)
    with pytest.warns(Notice) as told:
        load(net)
    assert pp.to_json(net) == before
    text = " ".join(str(notice.message) for notice in told)
    assert all(part in text for part in ("12 into 11", "no costs", "buses: load3"))
    assert_same_optimum(pp, net)


@system
def test_the_json_file_gives_what_the_object_gives(pp, net, saved):
    assert load_quietly(saved("net.json", pp.to_json(net).encode("utf-16"))) == load_quietly(net)


@system
def test_a_json_file_imports_nothing_that_it_names(pp, net, saved, tmp_path, monkeypatch):
    saved("bystander.py", "class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    data = json.loads(pp.to_json(net))
    thing = {"_module": "bystander", "_class": "Thing", "_object": "{}"}
    data["_object"]["extra"] = thing
    assert load_quietly(saved("extra.json", json.dumps(data))) == load_quietly(net)
    table = json.loads(data["_object"]["bus"]["_object"])
    table["data"][0][0] = thing
    data["_object"]["bus"]["_object"] = json.dumps(table)
    with pytest.raises(InputError, match="the table bus holds Python objects"):
        load(saved("cell.json", json.dumps(data)))
    assert "bystander" not in sys.modules


@system
def test_refusals_name_the_element(pp, net):
    net.load.loc[1, "p_mw"] = np.nan
    with pytest.raises(InputError, match=r"net\.load index 1: p_mw: must be a number"):
        load_quietly(net)
    pp.create_tcsc(net, 10, 13, 1, -10, 1, 140)
    with pytest.raises(InputError, match=r"net\.tcsc index 0 is not modelled"):
        load(net)


def test_without_pandapower_the_error_says_what_to_install(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"pip install '\.\[pandapower\]'"):
        load(saved("net.json", '{"_class": "pandapowerNet", "_object": {}}'))
