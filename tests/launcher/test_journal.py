"""The journal gives back every committed entry and no other, wherever a write was cut short."""

import pytest

from deeds.cases.errors import InputError
from deeds.launcher.live.journal import Journal

RUN = {"the problem": "abc", "--lookahead": "6"}
ENTRIES = [b"first", b"second\0\0", b"third"]


def written(path, entries, identity=RUN):
    """The file's length after each entry."""
    journal, ends = Journal(path, identity), []
    with journal.locked():
        list(journal.read())
        for entry in entries:
            journal.append(entry)
            ends.append(path.stat().st_size)
    return ends


def test_a_cut_at_any_byte_keeps_the_whole_entries_and_can_be_continued(tmp_path):
    ends = written(path := tmp_path / "journal", ENTRIES)
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        kept = sum(end <= length for end in ends)
        assert list(Journal(path, RUN).read()) == ENTRIES[:kept]
        written(path, ENTRIES[kept:])
        assert path.read_bytes() == whole


def test_a_reader_follows_the_writer(tmp_path):
    reader = Journal(path := tmp_path / "journal", RUN)
    assert list(reader.read()) == []
    for entry in ENTRIES:
        written(path, [entry])
        assert list(reader.read()) == [entry]


def test_zeros_after_a_power_cut_are_dropped_and_other_damage_is_named(tmp_path):
    ends = written(path := tmp_path / "journal", ENTRIES)
    whole = path.read_bytes()
    path.write_bytes(whole[: ends[1]] + bytes(40))
    assert list(Journal(path, RUN).read()) == ENTRIES[:2]
    for place in range(ends[0], ends[1]):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 64]) + whole[place + 1 :])
        with pytest.raises(InputError, match=f"damaged at byte {ends[0]}"):
            list(Journal(path, RUN).read())


def test_another_run_and_another_file_are_refused(tmp_path):
    written(path := tmp_path / "journal", ENTRIES)
    with pytest.raises(InputError, match="differs in --lookahead;"):
        list(Journal(path, RUN | {"--lookahead": "7"}).read())
    for text in ("notes", "notes\n", '{"format": "deeds-journal/2", "run": {}}\n'):
        path.write_text(text)
        with pytest.raises(InputError, match="in the way"):
            list(Journal(path, RUN).read())


def test_one_run_writes_at_a_time(tmp_path):
    first, second = (Journal(tmp_path / "journal", RUN) for _ in range(2))
    with first.locked():
        second.remove_if_empty()
        with pytest.raises(InputError, match="another run is writing"), second.locked(wait_s=0):
            pass
        assert first.path.exists()
    assert not first.path.exists()
