import csv
import io
import os
import re
import signal
from collections import Counter
from dataclasses import asdict

import pytest

from benchmarks.unreliable_link import UnreliableLink
from deeds.agents.settings import Settings
from deeds.cases.errors import InputError
from deeds.cases.loading import load
from deeds.launcher import cli
from deeds.launcher.local import LocalRun
from deeds.launcher.traces import Sums, read_trace
from deeds.protocol.codec import encode
from tests.in_process import run_in_process
from tests.runs import eventually


@pytest.fixture(scope="module")
def sample(data):
    return data / "formats/trace.csv"


def test_a_trace_holds_every_message_and_keeps_an_abandoned_attempt_apart(data, tmp_path):
    problem, expected = load(data / "ring4.json"), Counter()

    def record(sender, receiver, message):
        expected[message.TYPE, sender, receiver, message.round, message.rows, len(encode(message))] += 1
        return message

    run_in_process(problem, wire=record, algorithm="r-deeds")
    with (
        LocalRun(problem, Settings(algorithm="r-deeds"), trace=tmp_path / "t.csv") as run,
        UnreliableLink(run.address) as link,
    ):
        link.strike_at = 10_000
        link.strike = lambda: os.kill(eventually(lambda: run.pids.get("bus-2")), signal.SIGKILL)
        traffic = run.solve(through=link.address).messages
    rows = list(read_trace(tmp_path / "t.csv"))
    assert Counter(row[1:7] for row in rows if not row.repeated) == expected
    assert [row.time_s for row in rows] == sorted(row.time_s for row in rows)
    sums = Sums(rows)
    assert {"count": sums.repeated.count, "bytes": sums.repeated.bytes} == traffic["repeated"]
    assert sums.repeated.count > 0
    for name, figures in traffic["by_type"].items():
        assert figures.items() <= asdict(sums.by["type"][name,]).items()
    for figures in traffic["by_round"]:
        assert sums.by["round"][figures["round"],].wire_bytes == figures["wire_bytes"]


def test_pandas_reads_it_in_one_line(sample):
    frame = pytest.importorskip("pandas").read_csv(sample)
    assert list(frame.columns[:7]) == ["time_s", "type", "sender", "receiver", "round", "rows", "bytes"]
    assert frame["bytes"].sum() == Sums(read_trace(sample)).total.bytes


@pytest.mark.parametrize(("group", "share"), [("type", 1), ("link", 1), ("bus", 2), ("round", 1)])
def test_each_table_of_the_first_releases_trace_adds_up(sample, capsys, group, share):
    with sample.open() as file:
        sizes = [int(row["bytes"]) for row in csv.DictReader(file)]
    assert cli.main(["messages", str(sample), "--by", group, "--csv"]) == 0
    table = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert sum(int(row["bytes"]) for row in table) == share * sum(sizes)
    assert max(int(row["largest_bytes"]) for row in table) == max(sizes)
    assert cli.main(["messages", str(sample)]) == 0
    assert re.match(rf"{len(sizes)} messages.*By {group}", capsys.readouterr().out, re.DOTALL)


def test_a_trace_that_a_spreadsheet_saved_again_is_the_same(sample, tmp_path):
    (path := tmp_path / "t.csv").write_text(sample.read_text().replace(",", ";").replace(".", ","), "utf-16")
    assert list(read_trace(path)) == list(read_trace(sample))


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda text: text.replace("sender", "from"), "not a trace"),
        (lambda text: text[:-9], r"line \d+: 9 values"),
        (lambda text: text.replace("DFS,", "DFS,x", 1), r"line \d+: sender: expected a whole number"),
        (lambda text: text.replace(",1\n", ",2\n"), "line 2: version"),
    ],
    ids=range(4),
)
def test_a_damaged_trace_is_refused_with_the_line(sample, tmp_path, damage, fault):
    (path := tmp_path / "t.csv").write_text(damage(sample.read_text()))
    with pytest.raises(InputError, match=fault):
        list(read_trace(path))
