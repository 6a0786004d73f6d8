"""The hosts file, the placing of buses, and what `deeds launch` hands to ssh."""

import json
import os
import shlex
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deeds.cases.errors import InputError
from deeds.launcher.lab.hosts import Host, place, read_hosts
from deeds.launcher.lab.session import REMOTE_COMMAND
from tests.deploy.system import assert_same
from tests.runs import DEEDS, deeds

SAMPLE = [
    Host("lab1", 8),
    Host("me@lab2.example.org", 4, backend="cuda"),
    Host("ssh://lab3:2222", 0, (range(1, 2), range(4, 5), range(10, 13)), deeds="~/my envs/bin/deeds"),
    Host("lab4", 2),
]


@pytest.fixture
def hosts(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "hosts").write_bytes(text.encode(encoding))
        return read_hosts(tmp_path / "hosts")

    return read


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", " \r\n\r\n")]
)
def test_the_sample_opens_however_it_was_saved(hosts, data, encoding, end):
    assert hosts((data / "formats/hosts-1.txt").read_text().replace("\n", end), encoding) == SAMPLE


def test_spaces_and_case_are_free(hosts):
    assert hosts("\tfd00::7 \u00a0Slots = 2\tbuses= 1, 3\u20134 BACKEND=NumPy") == [
        Host("fd00::7", 2, (range(1, 2), range(3, 5)), "numpy")
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-oProxyCommand=true", "not a host name"),
        ("'a;true'", "not a host name"),
        ("a$(true)@b", "not a host name"),
        ("lab2:4", "slots=N"),
        ("lab2 lab3", "one host"),
        ("lab2 slot=2", "did you mean 'slots'"),
        ("lab2 slots=2.5", "whole number"),
        ("lab2 slots= buses=1", "slots= needs one value"),
        ("lab2 slots=1 slots=2", "slots= needs one value"),
        ("lab2 buses=5-3", "rising ranges"),
        ("lab2 backend=gpu", "one of auto"),
        ("lab2 deeds='/a b", "left open"),
        ("lab1 slots=2", "listed twice"),
        ("# deeds-hosts/2", "reads deeds-hosts/1"),
    ],
)
def test_a_bad_line_is_named(hosts, line, cause):
    with pytest.raises(InputError, match=f"hosts, line 2: .*{cause}"):
        hosts(f"lab1\n{line}\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "names no host"),
        ("a buses=4", "a: the problem has no bus 4"),
        ("a buses=1-2\nb buses=2", "bus 2 is pinned to both a and b"),
        ("a buses=1-3", "no host is left for bus 9"),
    ],
)
def test_a_placement_that_cannot_be_is_refused(hosts, text, cause):
    with pytest.raises(InputError, match=cause):
        place([1, 2, 3, 9], hosts(text))


@given(st.lists(st.integers(1, 9), min_size=1, max_size=6), st.integers(1, 5))
def test_shares_follow_the_slots(slots, rounds):
    buses = list(range(100, 100 + rounds * sum(slots)))
    pinned = Host("pinned", 0, (range(1, 100),))
    placed = place(
        [7, 50, *buses], [pinned, Host("idle", 0), *(Host(f"h{i}", n) for i, n in enumerate(slots))]
    )
    assert placed.pop(pinned) == [7, 50]
    assert [len(own) for own in placed.values()] == [rounds * n for n in slots]
    assert sorted(bus for own in placed.values() for bus in own) == buses


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_launch_through_a_stand_in_for_ssh_puts_no_path_in_a_command(tmp_path, data):
    """The stand-in runs each host's command here, and its tunnel is the broker's own port."""
    stand_in, far = tmp_path / "ssh", tmp_path / "a b;$(touch oops)"
    stand_in.write_text(
        '#!/bin/sh\nfor word; do printf "%s\\n" "$word" >>words; case $word in\n'
        "cancel) exit 255;;\n"
        '0:*) echo "Allocated port ${word##*:} for remote forward to ${word#0:}" >&2;;\n'
        'esac; done\nprintf "Welcome, with no line end"\nexec sh -c "$word"\n'
    )
    far.write_text(f'#!/bin/sh\nexec {shlex.join(DEEDS)} "$@"\n')
    for program in (stand_in, far):
        program.chmod(0o755)
    (tmp_path / "hosts").write_text(f"one deeds='{far}'\ntwo buses=3 deeds='~/{far.name}'\n")
    job = [data / "ring4.json", "--algorithm", "deeds"]
    here = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}}
    done = deeds("launch", *job, "--hosts", "hosts", "--out", "lab.json", "--trace", "trace.csv", **here)
    assert (done.returncode, done.stderr) == (0, "")
    deeds("solve", *job, "--out", "local.json", **here)
    assert_same(
        tmp_path / "lab.json", json.loads((tmp_path / "local.json").read_text()), tmp_path / "trace.csv"
    )
    words = (tmp_path / "words").read_text()
    assert REMOTE_COMMAND in words
    assert "oops" not in words
    assert not (tmp_path / "oops").exists()
