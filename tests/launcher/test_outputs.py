"""What a command does to the files and streams that it writes to."""

import os
import stat
import subprocess
import sys

import pytest

from deeds.analysis.result import read_result
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.launcher import cli
from deeds.launcher.progress import ProgressLine
from deeds.protocol.messages.reports import Progress
from tests.runs import DEEDS, PATIENCE_S, eventually


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_result_and_a_trace_keep_the_mode_of_what_they_replace_and_a_link_stays_one(data, tmp_path):
    out, trace, link = tmp_path / "result.json", tmp_path / "trace.csv", tmp_path / "latest.csv"
    link.symlink_to(trace)
    for path, mode in ((out, 0o600), (trace, 0o660)):
        path.touch()
        path.chmod(mode)
    flags = "--algorithm", "deeds", "--out", str(out), "--trace", str(link)
    assert cli.main(["solve", str(data / "ring4.json"), *flags]) == 0
    assert (mode_of(out), mode_of(trace), link.is_symlink()) == (0o600, 0o660, True)
    assert len(trace.read_text().splitlines()) == 1 + read_result(out).messages["count"]


def test_a_key_is_never_left_readable_by_others(tmp_path):
    (path := tmp_path / "bundle.json").touch(0o644)
    write_atomically(path, "key", private=True)
    assert mode_of(path) == 0o600


@pytest.mark.parametrize("flag", ["--out", "--trace"])
def test_a_read_only_file_is_refused_before_the_run(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.delattr(subprocess, "Popen")
    (path := tmp_path / "kept").write_text("earlier")
    path.chmod(0o444)
    assert cli.main(["solve", "ieee5", flag, str(path)]) == 2
    assert f"cannot write {path}: it is read-only" in capsys.readouterr().err
    with pytest.raises(InputError, match="read-only"):
        write_atomically(path, "later")
    assert (path.read_text(), mode_of(path)) == ("earlier", 0o444)


@pytest.mark.parametrize("flag", ["--forecast", "--generators", "--loads"])
def test_a_table_is_not_overwritten(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "table.csv").touch()
    assert cli.main(["solve", "ieee5", f"{flag}=~/table.csv", "--out", str(tmp_path / "table.csv")]) == 2
    assert "also an input" in capsys.readouterr().err


def test_nor_is_a_file_of_a_network_that_is_a_folder(tmp_path, capsys):
    (tmp_path / "buses.csv").touch()
    assert cli.main(["solve", str(tmp_path), "--trace", str(tmp_path / "buses.csv")]) == 2
    assert "also an input" in capsys.readouterr().err


def redirected(redirection, *words):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *DEEDS, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False)


FULL = "error: cannot write to standard output: No space left on device\n"
needs_dev_full = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")


@needs_dev_full
@pytest.mark.parametrize(
    ("redirection", "status", "said"),
    [(">/dev/full", 2, FULL), ("<&- >&- 2>&-", 0, ""), ("--log-level info 2>/dev/full", 0, "")],
)
def test_a_full_or_closed_stream_loses_no_result(data, tmp_path, redirection, status, said):
    out = tmp_path / "result.json"
    done = redirected(redirection, "solve", data / "ring4.json", "--algorithm", "deeds", "--out", out)
    assert (done.returncode, done.stderr) == (status, said)
    assert read_result(out).status == "optimal"


@needs_dev_full
def test_help_on_a_full_output_is_an_error():
    done = redirected(">/dev/full", "--help")
    assert (done.returncode, done.stderr) == (2, FULL)


def test_a_reader_that_has_left_is_no_error_to_tell_of():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*DEEDS, "cases"], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_the_progress_lines_clock_and_round_move_between_a_roots_messages(monkeypatch):
    line, drawn = ProgressLine("starting"), []
    line.is_shown = True
    monkeypatch.setattr(line, "_draw", drawn.append)
    with line:
        line.update(Progress(phase="bound", round=3, bound=12.0))
        line.update(Progress(phase="", round=57))
        eventually(lambda: len({text for text in drawn if "bound, round 57, bound 12" in text}) >= 3)
    assert drawn[-1] == ""
