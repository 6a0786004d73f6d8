import pytest

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice
from deeds.cases.text import read_bytes, read_json, read_text

TEXT = "Köln, 5 €\nsecond line\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_unicode_and_line_end_reads_the_same(saved, encoding, mark, line_end):
    assert read_text(saved("t", (mark + TEXT.replace("\n", line_end)).encode(encoding))) == TEXT


def test_a_code_page_is_a_guess_that_is_told(saved):
    with pytest.warns(Notice, match="cp1252; if 'Köln' is wrong"):
        assert read_text(saved("t", TEXT.encode("cp1252"))) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\x89PNG\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        ("{}".encode("utf-16")[:-1], "damaged at byte"),
        (b'{"a": 1,\n"b": [1,]}', "line 2, column 9: .*a comma may not stand before"),
        (b'{"a": [1, 2', "ends too early"),
        (b'{"a": 1 // one\n}', "comments are not allowed"),
        (b"{'a': 1}", "straight double quotes"),
        (b'[{"id": "g1", "p": 1, "p": 2}]', "the key 'p' is given twice in the entry with id 'g1'"),
        (b"[" * 100_000, "deeper than the limit of 32"),
        (b"1" * 10_000, "too many digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_json_is_refused_with_the_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"bad\.json: .*{message}"):
        read_json(saved("bad.json", content))


def test_brackets_in_text_are_not_nesting(saved):
    assert read_json(saved("t", '["\\"' + "[" * 99 + '"]')) == ['"' + "[" * 99]


def test_missing_and_oversized_files_are_refused(saved, tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_text(path)
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        read_bytes(saved("big", bytes(limits.MIB + 1)), limits.MIB)
