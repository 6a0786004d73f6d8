"""Whatever a file holds, reading it gives a checked problem or an InputError. DEEDS_FUZZ sets the effort."""

import json
import os
import warnings
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from tests.cases import test_matlab_subset, test_matpower, test_table_exports, test_tables
from tests.cases.made_up_case import source, triangle
from tests.cases.test_problem_json import changed

ROUNDS = int(os.environ.get("DEEDS_FUZZ", "250"))
DC_LINE = {"dcline": [test_matpower.dc_line(1, 3)], "dclinecost": [[1, 0, 0, 3, 0, 1, 5, 9, 20, 50]]}
PIECES = [
    *"\n\r\t\0 ,;:.-+*/^'\"%#=()[]{}~&|<>e0129é²٣",
    *("...", "end", "if ", "else", "1e999", "1e-320", "-1", "Inf", "NaN", "none", "[]", "(:)"),
    *("mpc.bus", "mpc.gen", "zeros(3)", "00:00", "total", "bus", "id"),
    "9" * 400,
]


def mutated(samples, random):
    data = bytearray(random.choice(samples))
    for _ in range(random.choice([1, 1, 2, 4])):
        start = random.randrange(len(data) + 1)
        other = random.choice(samples)
        borrowed = other[(at := random.randrange(len(other))) : at + random.randrange(30)]
        new = random.choice([b"", random.randbytes(1), borrowed, *[random.choice(PIECES).encode()] * 3])
        data[start : start + random.choice([0, 1, len(new), len(new), 9])] = new
    return bytes(data)


def read_or_refuse(source_, **options):
    with warnings.catch_warnings(action="error"), suppress(InputError):
        warnings.simplefilter("ignore", Notice)
        return load(source_, **options)
    return None


def samples_of(kind, data):
    case = triangle()
    texts = {
        "p.json": [(data / "formats" / f"problem-{n}.json").read_text() for n in (1, 2)],
        "p.m": [source(case), source(case, test_matpower.IN_KW_AND_OHMS), source(case | DC_LINE)],
        "code.m": list(test_matlab_subset.GIVES),
        "p.mat": [test_matpower.mat_bytes({"mpc": case | {"version": "2", "if": {"a": 1j}}})],
        "forecast": [
            *test_tables.SAME_FORECAST.values(),
            *test_table_exports.FORMS.values(),
            *(content for _, content in test_table_exports.TIMES),
            "time,g1 p_max (%),Köln price,d3 shift\n1:00,50,3,1\n2:00,60,4,10%\n",
            test_tables.with_times("time", "1/2/24 23:30", "1/3/24 0:00", "1/3/24 0:30"),
            "date,time,total,discount\n2024-01-01,1:00,50,1\n2024-01-01,2:00,60,0.5\n",
        ],
        "generators": ['id,bus,p_min,p_max,ramp,zones\ng1,1,0,90,5,"1-2; 4-5"\n*,,,,none,[1;2]\nn,3,0,5,,\n'],
        "storage": ["id,bus,power,energy,energy_min,roundtrip,cyclic\nb,1,5,9,10%,0.8,yes\n,2,1,1,,,\n"],
        "loads": ["id;bus;forecast;p_max;flexibility;beta\nd2;2;5,5;9;20%;4\n*;;;;0;\nn;1;3;;1;\n"],
    }[kind]
    return [text.encode() if isinstance(text, str) else text for text in texts]


@pytest.mark.parametrize(
    "kind", ["p.json", "p.m", "code.m", "p.mat", "forecast", "generators", "loads", "storage"]
)
def test_damaged_files_are_read_or_refused(saved, data, kind):
    samples, random, accepted = samples_of(kind, data), Random(kind), 0
    prefix = source(triangle()).encode() if kind == "code.m" else b""
    for _ in range(ROUNDS):
        path = saved(kind, prefix + mutated(samples, random))
        problem = read_or_refuse(path) if "." in kind else read_or_refuse(test_tables.CASE, **{kind: path})
        if problem:
            assert load(problem) == problem
            accepted += 1
    assert 0 < accepted < ROUNDS


def paths_in(value, prefix=""):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield f"{prefix}{key}"
        if isinstance(inner, dict | list):
            yield from paths_in(inner, f"{prefix}{key}.")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=ROUNDS // 2)
@given(st.data(), JSON)
def test_any_value_in_any_field_is_read_or_refused(data, choice, value):
    sample = json.loads((data / "formats" / f"problem-{choice.draw(st.integers(1, 2))}.json").read_text())
    if problem := read_or_refuse(changed(sample, choice.draw(st.sampled_from([*paths_in(sample)])), value)):
        assert load(problem) == problem
