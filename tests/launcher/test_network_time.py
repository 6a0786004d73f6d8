"""The time on a modelled network: as agents keep it, as a trace gives it, and the table of links."""

import random
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import yaml

import deeds
from deeds.agents.backends.choice import choose_backend
from deeds.agents.endpoint import Endpoint, Process
from deeds.agents.program import Send, Wait
from deeds.agents.settings import Settings
from deeds.broker import trace as trace_module
from deeds.broker.meter import Meter
from deeds.broker.trace import Trace
from deeds.cases.view import BusView
from deeds.launcher import cli
from deeds.launcher.bundles import read_agent_bundle, read_broker_bundle
from deeds.launcher.containers import entry, layout
from deeds.launcher.in_process import solve_in_process
from deeds.launcher.network_table import table_text, with_network_table
from deeds.launcher.network_time import replay
from deeds.protocol import frames
from deeds.protocol.codec import encode
from deeds.protocol.events import EventLog
from deeds.protocol.messages.reports import Report
from deeds.protocol.messages.tree import Subtree
from deeds.protocol.network_model import LinkDelay

BUSES = (1, 2, 7, 2**40)
TOWN = deeds.Problem(
    "town",
    1,
    (1,),
    (1, 2, 3),
    (deeds.Line("a", 1, 2, 0.1), deeds.Line("b", 2, 3, 0.1)),
    bus_names=("Hill", "Mill", "Port"),
)


def random_scripts(rng):
    """For each bus, what it does in turn: (seconds of work before, "send" or "take", other bus, message)."""
    scripts, underway = defaultdict(list), defaultdict(list)
    for _ in range(150):
        sender, receiver = link = tuple(rng.sample(BUSES, 2))
        work = rng.choice([0, rng.randrange(10_000)]) / 1e6
        if underway[link] and rng.random() < 0.7:
            scripts[receiver].append((work, "take", sender, underway[link].pop(0)))
        else:
            table = np.zeros(rng.randrange(300), np.int64)
            underway[link].append(
                Subtree(**{name: table for name in Subtree.__annotations__ if name != "TYPE"})
            )
            scripts[sender].append((work, "send", receiver, underway[link][-1]))
    return {bus: [*scripts[bus], (rng.randrange(10_000) / 1e6, "end", bus, None)] for bus in BUSES}


def longest_path(scripts, links):
    """In the graph of what must follow what."""
    graph, before = nx.DiGraph(), {}
    for bus, script in scripts.items():
        for i, (work, action, other, message) in enumerate(script):
            graph.add_edge((bus, i - 1), (bus, i), weight=work)
            start, end = ("start", id(message)), ("end", id(message))
            if action == "send":
                mbps = links[bus, other].bandwidth_mbps
                bits = 8 * (len(encode(message)) + frames.HEADER.size)
                graph.add_edge((bus, i), start, weight=0)
                graph.add_edge(before.get((bus, other), (bus, i)), start, weight=0)
                graph.add_edge(start, end, weight=bits / (mbps * 1e6) if mbps else 0)
                before[bus, other] = end
            elif action == "take":
                graph.add_edge(end, (bus, i), weight=links[other, bus].latency_ms / 1e3)
    ends = [(bus, len(script) - 1) for bus, script in scripts.items()]
    return nx.dag_longest_path_length(graph.subgraph({*ends}.union(*(nx.ancestors(graph, e) for e in ends))))


def play(scripts, settings, meter, rng):
    """Runs the scripts on a clock that only they move. Returns the reports."""
    now, queues, reports = [0.0], defaultdict(list), []

    def program(bus):
        for work, action, other, message in scripts[bus]:
            now[0] += work
            if action != "end":
                yield Send(other, message) if action == "send" else Wait(other)
        return Report(bus=bus, parent=None, backend="")

    def post(receiver, parcel):
        (reports if receiver == parcel.sender else queues[parcel.sender, receiver]).append(parcel)

    logs = {bus: EventLog(meter.add_events) for bus in BUSES}
    buses = {
        bus: Endpoint(
            BusView(bus, tuple(other for other in BUSES if other != bus), TOWN),
            Process(settings, choose_backend("numpy"), bool, post, lambda: now[0], logs[bus]),
            program(bus),
        )
        for bus in BUSES
    }
    for endpoint in buses.values():
        endpoint.advance()
    while due := [link for link, parcels in queues.items() if parcels]:
        sender, receiver = rng.choice(due)
        parcel = queues[sender, receiver].pop(0)
        header = frames.Header(sender=sender, receiver=receiver, size=len(parcel.body), clock=parcel.clock)
        meter.envelopes += frames.HEADER.pack(*header)
        meter.times.append(0)
        logs[sender].flush()
        if buses[receiver].accept(parcel):
            buses[receiver].advance()
    for log in logs.values():
        log.flush()
    return reports


@pytest.mark.parametrize("seed", range(8))
def test_agents_and_the_trace_both_give_the_longest_path(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(trace_module, "_BATCH", 16)
    rng, trace = random.Random(seed), Trace(tmp_path / "trace.csv")
    links = {
        link: LinkDelay(*link, rng.choice([0, 1, 20]), rng.choice([None, 0.5, 10]))
        for pair in combinations(BUSES, 2)
        for link in (pair, pair[::-1])
    }
    settings, meter, expected = Settings(network_table=tuple(links.values())), Meter(False, trace), []
    for _ in range(2):  # As in a live run, and each solve after an attempt that a fault ended.
        play(random_scripts(rng), settings, meter, rng)
        meter.abandon()
        reports = play(scripts := random_scripts(rng), settings, meter, rng)
        meter.next_solve()
        expected.append(longest_path(scripts, links))
        assert max(report.clock + report.lag for report in reports) == pytest.approx(expected[-1], abs=1e-9)
    trace.finish()
    assert replay(tmp_path / "trace.csv", settings).seconds == pytest.approx(sum(expected), abs=1e-9)


def test_no_delay_is_the_simulated_time_and_no_flag_is_no_figure(data):
    problem = deeds.load(data / "ring4.json")
    plain, instant = (solve_in_process(problem, Settings(latency_ms=ms)) for ms in (None, 0))
    assert "network_s" not in plain.timing
    assert instant.timing["network_s"] == instant.timing["simulated_s"]
    assert (instant.schedule, instant.messages) == (plain.schedule, plain.messages)


@pytest.fixture(scope="module", params=[None, 2])
def traced(request, data, tmp_path_factory):
    trace = tmp_path_factory.mktemp("network") / "trace.csv"
    network = {"latency_ms": 10_000, "bandwidth_mbps": 0.01}
    return deeds.solve(data / "ring4.json", trace=trace, processes=request.param, **network), trace, network


def test_a_real_run_and_its_trace_agree(traced, capsys):
    result, trace, network = traced
    seconds = result.timing["network_s"]
    assert seconds > 100
    assert deeds.network_time(trace, **network) == pytest.approx(seconds, abs=1e-4)
    assert deeds.network_time(trace) == pytest.approx(result.timing["simulated_s"], abs=1e-5)
    flags = "--latency-ms", "10000", "--bandwidth-mbps", "0.01"
    assert cli.main(["messages", str(trace), *flags, "--by", "round", "--csv"]) == 0
    header, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert header[-1] == "network_s"
    assert max(float(row[-1]) for row in rows) == pytest.approx(seconds, rel=0.01)


def test_a_trace_that_lacks_rows_or_columns(traced, tmp_path):
    result, trace, network = traced
    header, *rows = trace.read_text().splitlines()

    def rewritten(rows, columns=None):
        (path := tmp_path / "t.csv").write_text(
            "\n".join(",".join(r.split(",")[:columns]) for r in (header, *rows))
        )
        return deeds.network_time(path, **network)

    assert rewritten(rows[::-1]) == deeds.network_time(trace, **network)
    with pytest.warns(deeds.Notice, match="is an estimate"):
        estimate = rewritten(rows, 11)
    if result.messages["crossed"]["count"] == len(rows):  # As in the first release, which had no areas.
        assert estimate == pytest.approx(result.timing["network_s"], rel=0.2)
    with pytest.raises(deeds.InputError, match="needs the column clock_s"):
        rewritten(rows, 7)
    with pytest.raises(deeds.InputError, match=r"no row has event \d+ of bus"):
        rewritten(rows[1:])
    with pytest.raises(deeds.InputError, match="is not the only one"):
        rewritten(rows + rows[:1])


def test_a_trace_of_the_first_release_gives_an_estimate(data, capsys):
    assert cli.main(["messages", str(data / "formats/trace.csv"), "--latency-ms", "25"]) == 0
    assert "On this network: about " in capsys.readouterr().out


def read(tmp_path, text, problem=TOWN):
    (tmp_path / "links.csv").write_text(text, encoding="utf-8")
    settings = with_network_table(Settings(latency_ms=7, bandwidth_mbps=9), tmp_path / "links.csv", problem)
    return {(x.sender, x.receiver): (x.latency_ms, x.bandwidth_mbps) for x in settings.network_table}


@pytest.mark.parametrize(
    "text",
    [
        "from,to,latency_ms,bandwidth_mbps\n1,2,25,0.5\n3,2,,inf",
        "Sender;Receiver;Delay (s);Bandwidth [kbit/s]\nhill;Mill;0,025;500\nBus 2;Port;;unlimited",
        "from,to,latency,bandwidth\n-,-,s,Gbps\n1,2,0.025,0.0005\n3,2,,inf",
        "line,latency,bandwidth\na,25 ms,500kbps\nB,7000 µs,∞\na,25,5e-1",
    ],
)
def test_a_row_of_the_table_holds_both_ways(tmp_path, text):
    assert read(tmp_path, text) == {
        (1, 2): (25, 0.5),
        (2, 1): (25, 0.5),
        (2, 3): (7, None),
        (3, 2): (7, None),
    }


def test_each_way_may_have_its_row_and_a_table_reads_back(tmp_path):
    assert read(tmp_path, "from,to,latency_ms\n1,2,3\n2,1,4", None) == {(1, 2): (3, 9), (2, 1): (4, 9)}
    links = LinkDelay(1, 2, 1.234, None), LinkDelay(2, 1, 1e-7, 1 / 3)
    for problem in (TOWN, replace(TOWN, bus_names=("3", "1", "2"))):
        assert read(tmp_path, table_text(links, problem), problem) == {
            (1, 2): (1.234, None),
            (2, 1): (1e-7, 1 / 3),
        }


def test_the_table_may_be_a_data_frame():
    pd = pytest.importorskip("pandas")
    by_line = pd.Series({"a": 5}, name="latency_ms")
    by_ends = pd.DataFrame({"from": [1], "to": [2], "latency_ms": [5]}).set_index(["from", "to"])
    for frame in (by_line, by_ends):
        table = with_network_table(Settings(), frame, TOWN).network_table
        assert set(table) == {LinkDelay(1, 2, 5), LinkDelay(2, 1, 5)}


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("from,to,latency\n1,3,5", "row 2, column 2: no line joins bus 1 and bus 3"),
        ("from,to,latency\n1,9,5", r"row 2, column 2 \('to'\): the problem has no bus '9'"),
        ("line,latency\nc,5", "the problem has no line 'c'"),
        ("from,to,latency\n1,2,-5", "row 2, column 3 .*must be a number from 0"),
        ("from,to,bandwidth\n1,2,0", "row 2, column 3 .*must be a positive number"),
        ("from,to,bandwidth (MB/s)\n1,2,5", "the unit must be bps, kbps, Mbps or Gbps"),
        ("from,to,latency\n1,2,5\n1,2,6", "row 3, column 2: row 2 gives other figures"),
        ("from,latency\n1,5", "'from' and 'to', or with 'line'"),
        ("from,to,rtt\n1,2,5", "no column 'latency_ms' or 'bandwidth_mbps'"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, error):
    with pytest.raises(deeds.InputError, match=error):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "keywords", [{"latency_ms": -1}, {"latency_ms": float("nan")}, {"bandwidth_mbps": 0}]
)
def test_an_impossible_network_is_refused(keywords):
    with pytest.raises(deeds.InputError, match=f"{next(iter(keywords))} must be"):
        deeds.solve("ieee5", **keywords)


def test_a_deployments_split_container_puts_the_network_in_every_bundle(tmp_path, monkeypatch):
    (table := tmp_path / "links.csv").write_text("from,to,latency_ms\n1,2,40\n")
    folder, volumes = tmp_path / "deployment", tmp_path / "volumes"
    flags = "--latency-ms", "5", "--network-table", str(table), "--out", str(folder)
    assert cli.main(["compose", "ieee5", *flags]) == 0
    services = yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]
    split = services.pop("split")
    mounts = {target: source for source, target, *_ in (volume.split(":") for volume in split["volumes"])}
    for name in ("PROBLEM", "NETWORK_TABLE"):
        monkeypatch.setattr(layout, name, folder / mounts[str(getattr(layout, name))])
    for name in services:
        (volumes / name).mkdir(parents=True)
    monkeypatch.setattr(layout, "BUNDLES", volumes)
    monkeypatch.setattr(layout, "RESULTS", tmp_path / "unmounted")
    monkeypatch.setattr(entry, "take_over", lambda volumes: None)
    monkeypatch.setattr(entry, "exit_on_termination", lambda: None)
    assert entry.main(split["command"]) == 0
    settings = read_broker_bundle(volumes / "broker/bundle.json").settings
    assert settings == read_agent_bundle(volumes / "bus-2/bundle.json").settings
    assert (settings.latency_ms, set(settings.network_table)) == (
        5,
        {LinkDelay(1, 2, 40), LinkDelay(2, 1, 40)},
    )
