"""An owner and its agent, who share only a folder."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from deeds import Generator, InputError, Load, Problem
from deeds.agents.feed import Feed
from deeds.cases.live.changes import NO_CHANGES
from deeds.cases.live.folder import accepted_updates
from deeds.cases.live.outlook import turned_out
from deeds.cases.live.owner import Owner

OWN = Problem(
    "bus 4",
    4,
    (1.0,) * 4,
    (4,),
    generators=(Generator("wind", 4, 0.0, 50.0, linear=12.345),),
    loads=(Load("farm", 4, (8.0,) * 4),),
    continuous=True,
)
GOOD = '{"id": "wind", "p_max": [10, 20]}'


def wind(changes):
    return np.broadcast_to(turned_out(OWN, NO_CHANGES, changes).generators[0].p_max, 4).tolist()


def apply(feed, step):
    feed.publish(step, {"generators": {"wind": np.array([9.0])}, "loads": {"farm": [8]}}, [31.5], "plan")


def test_updates_add_up_and_leave_applied_steps_alone(tmp_path):
    feed, watched = Feed(tmp_path, OWN), tmp_path / "update.json"
    watched.write_text(GOOD)
    assert wind(feed.poll(0)) == wind(feed.poll(1)) == [10, 20, 50, 50]
    watched.write_bytes('[{"id": "wind", "step": 1, "p_max": [1, null, 3, 4, 5]}]'.encode("utf-16"))
    assert wind(feed.poll(1)) == [10, 20, 3, 4]
    watched.unlink()
    assert wind(feed.poll(2)) == wind(accepted_updates(tmp_path)) == [10, 20, 3, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOOD[:-6], "not valid JSON: the file ends too early"),
        ("", "the file is empty"),
        ('{"id": "wnid", "p_max": 1}', "this bus has no device 'wnid'; did you mean 'wind'"),
        ('{"id": "wind", "p_max": [1, NaN]}', "p_max: value 2: must be a number, not NaN"),
        ('{"id": "wind", "pmax": 1}', "unknown key 'pmax'; did you mean 'p_max'"),
        ('{"id": "wind", "linear": 1}', "linear is a cost"),
        ('{"id": "wind", "p_min": 30, "p_max": 2}', "p_min 30 is above p_max 2"),
        ('{"id": "wind", "step": 5, "p_max": 2}', "step: must be at most"),
        ('[{"id": "wind", "p_max": 1}, {"id": "farm"}]', "entry 2: load 'farm': there is nothing to update"),
        ("7", "must be an object with an id"),
    ],
)
def test_a_malformed_update_is_refused_once_and_the_last_good_one_stays(tmp_path, capsys, text, cause):
    feed = Feed(tmp_path, OWN)
    (tmp_path / "update.json").write_text(GOOD)
    feed.poll(0)
    apply(feed, 0)
    (tmp_path / "update.json").write_text(text)
    assert wind(feed.poll(1)) == wind(Feed(tmp_path, OWN).poll(2)) == [10, 20, 50, 50]
    (refusal,) = Owner(tmp_path).refusals()
    assert (refusal["file"], refusal["step"], cause in refusal["cause"]) == ("update.json", 2, True)
    assert capsys.readouterr().err.count("update refused") == 1


def test_a_file_is_taken_once_it_is_whole_or_replaced_even_at_the_same_time(tmp_path):
    feed, watched = Feed(tmp_path, OWN), tmp_path / "update.json"
    for text, expected in (
        (GOOD[:9], [50] * 4),
        (GOOD, [10, 20, 50, 50]),
        (GOOD.replace("1", "3"), [30, 20]),
    ):
        (tmp_path / "draft").write_text(text)
        os.utime(tmp_path / "draft", (1, 1))
        (tmp_path / "draft").replace(watched)
        assert wind(feed.poll(0))[: len(expected)] == expected


def test_calls_queue_up_and_are_checked_at_once(tmp_path):
    feed, owner = Feed(tmp_path / "bus-4", OWN), Owner(tmp_path / "bus-4")
    owner.update("wind", p_max=np.array([1, 2, 3, 4]))
    owner.update("gas", p_max=1)
    owner.update("wind", available=False, step=4)
    assert (wind(feed.poll(0)), owner.setpoints()) == ([1, 2, 3, 0], None)
    assert "no device 'gas'" in owner.refusals()[0]["cause"]
    with pytest.raises(InputError, match="no device 'gas'"):
        owner.update("gas", p_max=1)
    with pytest.raises(TimeoutError):
        owner.wait(1, timeout=0)
    apply(feed, 0)
    found = owner.wait(1)
    assert (found["step"], found["price"], found["generators"]) == (1, [31.5], {"wind": [9]})
    assert {path.name for path in owner.folder.iterdir()} == {"devices.json", "status.json", "setpoints.json"}
    assert not any("12.345" in path.read_text() for path in owner.folder.iterdir())


def test_a_new_run_forgets_the_last_ones_updates(tmp_path):
    feed = Feed(tmp_path, OWN)
    Owner(tmp_path).update("wind", p_max=1)
    assert wind(feed.poll(0)) == wind(Feed(tmp_path, OWN).poll(0)) == [1] * 4
    apply(feed, 0)
    assert wind(Feed(tmp_path, OWN).poll(0)) == [50] * 4
    assert Owner(tmp_path).setpoints() is None


def test_a_spoilt_folder_never_ends_the_run(tmp_path, capsys):
    (tmp_path / "file").touch()
    feed = Feed(tmp_path / "file", OWN)
    apply(feed, 0)
    assert not feed.poll(1)
    assert "folder cannot be used" in capsys.readouterr().err
    (tmp_path / "status.json").write_text(json.dumps({"format": "deeds-feed/1", "seen": 1}))
    os.mkfifo(tmp_path / "update.json")
    assert not Feed(tmp_path, OWN).poll(1)
    assert Owner(tmp_path).refusals()[0]["cause"] == "this is not a plain file"


def test_neither_side_imports_anything_heavy():
    script = "import sys, deeds.agents.feed, deeds.cases.live.owner; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True)
    assert not {"networkx", "scipy", "pandas", "openpyxl", "dateutil", "zmq"} & set(modules.stdout.split())
