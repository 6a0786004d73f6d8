import json
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from deeds.analysis.baseline import solve_centrally
from deeds.analysis.frequency.study import read_study
from deeds.analysis.report import report
from deeds.analysis.report.placement import network_places, tree_places
from deeds.analysis.report.timeline import Sent, critical_path
from deeds.analysis.result import Result, read_result
from deeds.cases.loading import load
from deeds.cases.model.network import topology
from deeds.cases.model.problem import Generator, Line, Link, Load, Problem, Storage
from deeds.cases.readers.problem_json import problem_to_dict
from deeds.cases.split import public_part
from deeds.launcher.cli import main
from tests.analysis.browser import chromium, open_page, wait_until
from tests.analysis.solved import result_for, ring4

pytest.importorskip("plotly")

MARKUP = '</script><b id="x">&amp;%{y}$a$<a href="x">'


def charts_in(page):
    """Each chart's stored data, by its name."""
    stored = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    return {name: stored[int(i)] for name, i in re.findall(r'<figure class="([\w-]+)[^>]*"(\d+)">', page)}


def lines_in(chart, view=0):
    return {line["name"]: line["y"] for line in chart["views"][view]["data"]}


def test_the_charts_hold_the_results_figures(data):
    charts = charts_in(report({"r": ring4(data, prices={1: [20, 21], 4: [30, 29]})[1]}, step=2))
    assert lines_in(charts["balance"]) == {
        "generation": [27, 30],
        "served load": [27, 30],
        "forecast": [31, 35],
    }
    assert lines_in(charts["prices"]) == {"lowest": [20, 21], "highest": [30, 29], "median": [25, 25]}
    shapes = charts["generators"]["views"][0]["layout"]["shapes"]
    assert [(shape["y0"], shape["y1"]) for shape in shapes if shape["type"] == "rect"] == [(8, 11)]
    network = charts["network"]["network"]
    assert (network["step"], network["lines"][3]["loading"]) == (2, [99.1, 99.1])


def test_each_algorithm_gets_its_own_history_chart(data):
    priced = [{"round": 3, "bound": 400}, {"round": 9, "bound": 390, "welfare": 383, "gap": 0.01}]
    charts = charts_in(report({"r": ring4(data, history=priced)[1]}))
    assert lines_in(charts["convergence"]) == {"bound": [400, 390], "best schedule": [383, 383]}
    relaxed = [{"step": 1, "omega": 100, "feasible": False}, {"step": 1, "omega": 150, "feasible": True}]
    charts = charts_in(report({"r": ring4(data, history=relaxed)[1]}))
    assert lines_in(charts["omega"]) == {"ω": [100, 150], "feasible": [150], "infeasible": [100]}
    assert "convergence" not in charts


def test_side_by_side_welfare_adds_up(data):
    best = ring4(data)[1]
    charts = charts_in(report({"a": best, "b": Result(status="not_found", algorithm="x")}))
    assert sum(lines_in(charts["compare-welfare"])["a"]) == pytest.approx(383.1738, abs=1e-3)


def test_an_invalid_result_is_marked(data):
    assert "This result is not valid" in report({"r": ring4(data, welfare=400.0)[1]})
    assert "This result is not valid" not in report({"r": ring4(data)[1]})


def day():
    """At step 1 the wind passes what the lines take with one out; at step 2 the town is short of 1 MW."""
    return Problem(
        name="day",
        horizon=2,
        discount=(1, 1),
        buses=(1, 2, 3),
        lines=(Line("a", 1, 2, 0.1, 30), Line("b", 1, 2, 0.1, 30)),
        generators=(Generator("wind", 1, 0, (50, 0), linear=0.5), Generator("gas", 2, 0, 20, linear=40)),
        loads=(Load("town", 2, (10, 40), shift_up=(5, 5), shift_down=(5, 5)), Load("isle", 3, (2, 2))),
        storage=(Storage("battery", 2, 20, 20, 16, linear=1),),
        links=(Link("cable", 2, 3, 0, 9),),
        contingencies=("a",),
        continuous=True,
        costs_per="hour",
        step_minutes=60,
        shortage_price=1000,
        bus_names=("Coast", "Town", "Isle"),
        timestamps=("2030-01-01 00:00", "2030-01-01 01:00"),
    )


def test_a_day_shows_its_devices_outages_breaches_and_price_parts():
    charts = charts_in(page := report({"r": solve_centrally(day())}))
    assert lines_in(charts["state-of-charge"]) == {"stored": [16, 0]}
    assert lines_in(charts["curtailment"]) == {"used": [30, 0], "curtailed": [20, 0]}
    assert lines_in(charts["shifting"]) == {"shifted here": [5, 0], "shifted away": [0, -5]}
    assert charts["dc-links"]["views"][0]["detail"] == "bus Town to Isle, 0 to 9 MW"
    marks = charts["outages"]["views"][0]["data"][0]
    assert (marks["x"], marks["hovertext"]) == ([1], ["with a out, b carries 30 MW of 30"])
    parts = charts["price-parts"]
    assert parts["views"][parts["shown"]]["label"] == "bus Town"
    assert lines_in(parts, 1) == {"energy": [0.5, 1000], "congestion": [39.5, 0], "price": [40, 1000]}
    assert np.sum(list(lines_in(charts["shortage"]).values()), axis=0) == pytest.approx([0, 1], abs=1e-3)
    assert '<p class="alert">This schedule has BREACHES of the balance' in page
    assert charts["network"]["network"]["step"] == 2


def test_money_has_its_unit_and_only_convex_prices_are_said_to_follow_the_lines(data):
    history = [{"round": 3, "bound": 400}, {"round": 9, "bound": 390, "welfare": 383}]
    on_grid = report({"r": ring4(data, prices={1: [20, 21], 4: [30, 29]}, history=history)[1]})
    convex = report({"r": solve_centrally(day())})
    for page, name, unit in (
        (on_grid, "prices", "money per MW per step"),
        (on_grid, "convergence", "welfare, money over 2 steps"),
        (convex, "price-parts", "money per MWh"),
    ):
        assert charts_in(page)[name]["views"][0]["layout"]["yaxis"]["title"]["text"] == unit
    claim = "differ only while a line is at its limit"
    assert (claim in convex, claim in on_grid) == (True, False)


@pytest.mark.parametrize(("first", "last"), [(0.7, 0.04), (0.031, 0.03), (500, 2e-7), (9, 0.05)])
def test_the_gap_has_a_few_ticks_that_lie_apart(data, first, last):
    best = ring4(data)[1]
    rows = [
        {"welfare": best.welfare, "bound": best.welfare + gap / 100 * best.generation_cost}
        for gap in (first, last)
    ]
    axis = charts_in(report({"r": replace(best, history=rows)}))["gap"]["views"][0]["layout"]["yaxis"]
    assert 2 <= len(axis["tickvals"]) <= 7
    assert np.diff(np.log10(axis["tickvals"])).min() > np.ptp(axis["range"]) / 10


def test_a_result_from_containers_keeps_its_outages_when_given_the_problem(tmp_path):
    result = solve_centrally(day())
    replace(result, problem=problem_to_dict(public_part(day()))).save(path := tmp_path / "r.json")
    plain = replace(day(), contingencies=(), shortage_price=None)
    (problem := tmp_path / "p.json").write_text(json.dumps(problem_to_dict(plain)))
    for options, shows_forecasts in (([], False), (["--problem", str(problem)], True)):
        assert main(["report", str(path), *options]) == 0
        charts = charts_in(page := (tmp_path / "r.html").read_text())
        assert {"outages", "storage", "shortage"} <= charts.keys()
        assert ("shifting" in charts, "not valid" in page) == (shows_forecasts, False)
    assert main(["report", str(path), "--problem", "ieee5"]) == 2


def test_the_critical_path_follows_the_clocks_not_the_arrivals():
    # Bus 2 works longer than bus 3, whose message a slow link delivers last.
    sent = [(1, 1, 2), (2, 1, 3), (9, 2, 1), (4, 3, 1), (10, 1, 3), (11, 3, 1)]
    trace = [Sent(i, clock, "UTIL", a, b, 0, 1) for i, (clock, a, b) in enumerate(sent)]
    assert critical_path(trace, [message.clock_s for message in trace]) == [0, 2, 4, 5]


def test_buses_are_placed_apart_and_near_their_neighbours():
    graph = topology(load("ieee118"))
    places = network_places(graph)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    assert distances[np.triu_indices(118, 1)].min() > 0.1
    assert distances[nx.to_numpy_array(graph) > 0].max() < 3
    assert np.isfinite(network_places(nx.empty_graph(5))).all()
    assert tree_places({1: None, 2: 1, 3: 1, 8: 9, 9: 8}) == {1: (1.5, 0), 2: (1, 1), 3: (2, 1)}


def test_the_command_takes_a_problem_for_a_bare_result(data, tmp_path):
    ring4(data)[1].save(path := tmp_path / "r.json")
    replace(read_result(path), problem=None).save(path)
    assert main(["report", str(path)]) == 0
    assert "forecast" not in lines_in(charts_in((tmp_path / "r.html").read_text())["balance"])
    assert main(["report", str(path), "--problem", str(data / "ring4.json")]) == 0
    assert "forecast" in lines_in(charts_in((tmp_path / "r.html").read_text())["balance"])


def test_the_command_refuses_what_does_not_belong(data, tmp_path, capsys):
    problem, best = ring4(data)
    result_for(problem, best.schedule.generators, {"d2": [1, 1], "d4": [1, 1]}).save(
        path := tmp_path / "r.json"
    )
    (tmp_path / "t.csv").write_text("time_s,type,sender,receiver,round,rows,bytes\n0.1,DFS,7,8,0,0,9\n")
    for options, message in (
        (["--at", "3"], "there is no step 3"),
        (["--out", path], "also an input"),
        (["--problem", "ieee5", "--trace", tmp_path / "t.csv"], "which had no bus 7"),
        (["--frequency", data / "formats" / "frequency-1.json"], "another schedule"),
    ):
        assert main(["report", str(path), *map(str, options)]) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "r.html").exists()


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def show(browser, tmp_path, page):
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    open_page(browser, tmp_path / "report.html")


def drawn(browser):
    """The names of the charts in view in which Plotly has put some mark."""
    return browser.execute_script(
        """return [...document.querySelectorAll("main:not([hidden]) figure")]
            .filter((figure) => figure.querySelector(".cartesianlayer :is(.point, .js-line, image)"))
            .map((figure) => figure.classList[0])"""
    )


@pytest.mark.system
def test_a_real_run_is_drawn_whole_and_offline(browser, data, tmp_path):
    result, trace = str(tmp_path / "r.json"), str(tmp_path / "t.csv")
    assert main(["solve", "ieee14", "--out", result, "--trace", trace]) == 0
    assert main(["report", result, "--trace", trace]) == 0
    open_page(browser, tmp_path / "r.html")
    wanted = {
        "network",
        "balance",
        "generators",
        "bus-prices",
        "convergence",
        "bytes-by-type",
        "links",
        "timeline",
    }
    assert wanted <= set(drawn(browser))
    legend = browser.find_element("css selector", ".timeline .legend").text
    assert all(name in legend for name in ("UTIL", "VALUE", "critical path"))
    assert "another run" not in browser.find_element("css selector", ".timeline figcaption").text
    for figure, shown in (("network", "layout.uirevision"), ("timeline", "data[0].x[0]")):
        read = f"document.querySelector('.{figure} .plot').{shown}"
        before = browser.execute_script(f"return {read}")
        browser.find_element("css selector", f".{figure} option:not(:checked)").click()
        wait_until(browser, f"{read} !== {json.dumps(before)}")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


@pytest.mark.system
def test_the_slider_recolours_the_lines(browser, tmp_path):
    units = (Generator("g", 1, 0, 10),), (Load("d", 2, (2, 10)),)
    problem = Problem("p", 2, (1, 1), (1, 2), (Line("l", 1, 2, 0.1, 10),), *units)
    show(browser, tmp_path, report({"r": result_for(problem, {"g": [2, 10]}, {"d": [2, 10]})}))
    legend = "document.querySelector('.network .legend').textContent"
    assert "95% or more" in browser.execute_script(f"return {legend}")
    browser.find_element("css selector", ".network input").send_keys("\ue012")  # The left arrow.
    wait_until(browser, f"{legend}.includes('under 50%') && !{legend}.includes('95%')")


@pytest.mark.system
def test_tabs_show_the_comparison_the_frequency_and_the_cause(browser, data, tmp_path):
    problem, best = ring4(data)
    cause = {"text": "line l4 is too weak", "lines": ["l4"]}
    none = Result(status="infeasible", algorithm="x", cause=cause, problem=problem_to_dict(problem))
    study = read_study(data / "formats" / "frequency-1.json")
    show(browser, tmp_path, report({"best": best, "none": none}, studies={"best": study}))
    assert drawn(browser) == ["compare-welfare", "compare-load"]
    seen = []
    for tab in browser.find_elements("css selector", "nav button")[1:]:
        tab.click()
        wait_until(browser, "document.body.dataset.state === 'drawn'")
        seen.append(drawn(browser))
    assert (seen[0].count("frequency"), seen[1]) == (2, ["network"])
    text = browser.find_element("css selector", "main:not([hidden])").text
    assert "Cause: line l4 is too weak" in text
    assert "in the cause" in text


OVERLAPS = """
const found = [];
for (const figure of document.querySelectorAll("figure")) {
  const texts = [...figure.querySelectorAll("h3, h4, .xtick text, .ytick text, .infolayer text")]
    .map((text) => [text.textContent, text.getBoundingClientRect()])
    .filter(([, box]) => box.width);
  texts.forEach(([name, a], i) => texts.slice(0, i).forEach(([other, b]) => {
    const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
    const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
    if (across > 2 && down > 2) found.push([figure.classList[0], name, other]);
  }));
}
return found;
"""


@pytest.mark.system
def test_no_text_overprints_at_phone_width(browser, data, tmp_path):
    more = tuple(Generator(f"a plant with a long name {i}", 2, 0, 1, linear=50, initial=0) for i in range(9))
    result = solve_centrally(replace(day(), generators=day().generators + more))
    history = [{"round": i, "welfare": result.welfare, "bound": result.welfare + 9 / i} for i in range(1, 30)]
    phone = {"width": 360, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        show(browser, tmp_path, report({"r": replace(result, history=history)}))
        assert {"gap", "generators", "storage", "dc-links", "outages", "price-parts"} <= set(drawn(browser))
        assert browser.execute_script(OVERLAPS) == []
        assert browser.execute_script("return document.documentElement.scrollWidth") == 360
        ticks = browser.find_elements("css selector", ".generators .plot .xtick")
        assert {tick.text for tick in ticks} == {"1", "2"}
        assert "01:00" in browser.find_element("css selector", ".balance .xaxislayer-above").text
        browser.find_element("css selector", ".generators input").send_keys("name 7")
        wait_until(browser, "document.querySelectorAll('.generators h4').length === 1")
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@pytest.mark.system
def test_names_stay_text(browser, tmp_path):
    short = "<b>&lt;</b>"
    units = (Generator(MARKUP, 1, 0, 9), Generator(short, 1, 0, 9)), (Load(MARKUP + "d", 2, (2,)),)
    problem = Problem(MARKUP, 1, (1,), (1, 2), (Line(MARKUP, 1, 2, 0.1, 10),), *units)
    show(
        browser,
        tmp_path,
        report({MARKUP: result_for(problem, {MARKUP: [1], short: [1]}, {MARKUP + "d": [2]})}),
    )
    assert browser.title.startswith(MARKUP)
    assert browser.find_element("tag name", "h2").text.startswith(MARKUP)
    assert short in browser.find_element("css selector", ".mix .legend").text
    browser.execute_script(
        "Plotly.Fx.hover(document.querySelector('.network .plot'), [{curveNumber: 1, pointNumber: 0}])"
    )
    wait_until(browser, "document.querySelector('.network .hovertext')")
    assert MARKUP in browser.find_element("css selector", ".network .hovertext").get_attribute("textContent")
    assert browser.find_elements("css selector", "#x, main a") == []
