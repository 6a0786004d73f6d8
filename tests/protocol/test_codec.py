import contextlib
import dataclasses
import math
import types
import typing

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from deeds.protocol import records
from deeds.protocol.codec import catalogue, decode, encode
from deeds.protocol.errors import ProtocolError
from deeds.protocol.fields import field_of
from deeds.protocol.messages.base import IntVector, Matrix
from deeds.protocol.messages.reports import Progress, Report
from deeds.protocol.messages.tree import Token

SCALARS = {
    int: st.integers(-(2**63), 2**63 - 1),
    float: st.floats(allow_nan=False),
    bool: st.booleans(),
    str: st.text(max_size=4),
    bytes: st.binary(max_size=4),
    types.NoneType: st.none(),
}


def values_of(kind):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        shapes = array_shapes(min_dims=arguments[2], max_dims=arguments[2], min_side=0, max_side=3)
        return arrays(arguments[1], shapes, elements={"allow_nan": False})
    if origin is typing.Literal:
        return st.sampled_from(arguments)
    if origin is tuple:
        return st.lists(values_of(arguments[0]), max_size=2).map(tuple)
    if origin is dict:
        return st.dictionaries(SCALARS[str], values_of(arguments[1]), max_size=2)
    if origin:
        return st.one_of(*map(values_of, arguments))
    if kind in SCALARS:
        return SCALARS[kind]
    hints = typing.get_type_hints(kind, include_extras=True)
    return st.builds(kind, **{field.name: values_of(hints[field.name]) for field in dataclasses.fields(kind)})


def plain(value):
    if dataclasses.is_dataclass(value):
        return type(value), plain(vars(value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return [(key, plain(entry)) for key, entry in value.items()]
    return tuple(map(plain, value)) if isinstance(value, tuple) else repr(value)


MESSAGES = st.one_of(*map(values_of, catalogue().values()))
JUNK = st.recursive(
    st.one_of(*SCALARS.values(), st.just(math.nan), st.just(2**64 - 1), st.sampled_from(["<f8", "<i8"])),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(SCALARS[str], inner, max_size=2),
    max_leaves=6,
)


def outcome(function, argument):
    try:
        return plain(function(argument))
    except Exception as error:
        return type(error), str(error)


def refused_or_sound(name, data):
    """The decoder's whole promise: a ProtocolError, or a message that survives another trip."""
    kind = catalogue()[name]
    assert outcome(records.codec_of(kind).read, data) == outcome(records.in_python(kind).read, data)
    with contextlib.suppress(ProtocolError):
        message = decode(name, data)
        assert type(message).__name__ == name
        return plain(decode(name, encode(message))) == plain(message)
    return True


@pytest.mark.parametrize("kind", catalogue().values(), ids=catalogue())
@settings(max_examples=10)
@given(st.data())
def test_every_message_comes_back_bit_for_bit(kind, data):
    message = data.draw(values_of(kind))
    assert plain(decode(kind.__name__, encode(message))) == plain(message)


def never(argument):
    raise AssertionError("left to Python")


needs_c = pytest.mark.skipif(not records.IS_NATIVE, reason="the C codec was not built")


def assert_c_alone_agrees(record):
    write, read = records._wire.compile(field_of(type(record)).layout, never, never)
    reference = records.in_python(type(record))
    data = write(record)
    assert data == reference.write(record)
    assert plain(read(data)) == plain(reference.read(data))
    return read(data)


@needs_c
@settings(max_examples=50)
@given(MESSAGES)
def test_c_alone_writes_and_reads_the_bytes_of_python(message):
    assert_c_alone_agrees(message)


@needs_c
@pytest.mark.parametrize("size", [0, 15, 16, 31, 32, 255, 256, 65535, 65536])
def test_c_agrees_on_each_side_of_msgpacks_sizes(size):
    edges = [
        sign * 2**bits + shift for bits in (5, 7, 8, 15, 16, 31, 32) for sign in (1, -1) for shift in (-1, 0)
    ]
    grid = np.arange(6.0 * size).reshape(size, 6)
    fields = {
        "text": (str, "é" * (size // 2) + "x" * (size % 2)),
        "data": (bytes, bytes(size)),
        "list": (tuple[int, ...], (1,) * size),
        "map": (dict[str, bool], dict.fromkeys(map(str, range(size)), True)),
        "strided": (Matrix, grid.T[::-2]),
        **{f"n{i}": (int, n) for i, n in enumerate([*edges, -(2**63), 2**63 - 1])},
    }
    kind = dataclasses.make_dataclass("Sizes", [(name, kind) for name, (kind, _) in fields.items()])
    assert not assert_c_alone_agrees(kind(*(value for _, value in fields.values()))).strided.flags.writeable


@settings(max_examples=50)
@given(MESSAGES, JUNK | arrays("<f8", array_shapes(max_dims=2, max_side=2)), st.data())
def test_both_codecs_write_or_refuse_junk_alike(message, junk, data):
    setattr(message, data.draw(st.sampled_from(sorted(vars(message)))), junk)
    kind = type(message)
    assert outcome(records.codec_of(kind).write, message) == outcome(records.in_python(kind).write, message)


@settings(max_examples=150)
@given(MESSAGES, st.randoms(use_true_random=True))
def test_damaged_bytes_are_refused_or_sound(message, random):
    name, good = type(message).__name__, encode(message)
    for _ in range(40):
        data, at = bytearray(good), random.randrange(len(good))
        data[at : at + random.randrange(3)] = random.randbytes(random.randrange(3))
        assert refused_or_sound(name, bytes(data))
    with pytest.raises(ProtocolError):
        decode(name, good[: random.randrange(len(good))])


@settings(max_examples=200)
@given(MESSAGES, JUNK, st.randoms(use_true_random=True))
def test_junk_in_any_place_is_refused_or_sound(message, junk, random):
    tree = holder = msgpack.unpackb(encode(message))
    while True:
        key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], list | dict) and holder[key] and random.random() < 0.7):
            break
        holder = holder[key]
    holder[key] = junk
    assert refused_or_sound(type(message).__name__, msgpack.packb(tree))


@pytest.mark.parametrize(
    ("array", "fault"),
    [
        (["<f8", [3, 2], bytes(40)], "does not match"),
        (["<f8", [2**30, 2**30], bytes(8)], "does not match"),
        (["<f8", [-1, -1], bytes(8)], "impossible length"),
        (["<f8", [0, 2**62], b""], "impossible length"),
        (["<f8", [4], bytes(32)], "2 dimensions"),
        (["|O", [1, 1], bytes(8)], "array of <f8"),
        (["<f8", [1, 1], np.array([math.nan]).tobytes()], "NaN"),
    ],
)
def test_an_array_that_lies_is_refused(array, fault):
    with pytest.raises(ProtocolError, match=fault):
        field_of(Matrix).unpack(array)


@pytest.mark.parametrize(
    ("name", "data", "fault"),
    [
        ("Progress", msgpack.packb({"phase": "p", "bound": math.nan}), "Progress: bound: .*NaN"),
        ("Progress", msgpack.packb({}), "phase: missing"),
        ("Token", msgpack.packb({"count": True, "blocks": [], "bits": b""}), "count: .*integer"),
        ("Token", b"\x91" * 5000, "malformed"),
        ("Token", b"\xdd\xff\xff\xff\xff", "malformed"),
        ("os.system", msgpack.packb({}), "unknown message"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_place(name, data, fault):
    with pytest.raises(ProtocolError, match=fault):
        decode(name, data)


def test_unknown_fields_and_infinities_pass():
    data = msgpack.packb({"phase": "p", "bound": math.inf, "from_a_later_release": [1]})
    assert plain(decode("Progress", data)) == plain(Progress(phase="p", bound=math.inf))


def test_numpy_numbers_and_strided_arrays_are_sent_by_value():
    assert decode("Token", encode(Token(count=np.int64(3), blocks=np.arange(0), bits=b""))).count == 3
    report = Report(bus=1, parent=None, backend="", generators={"g": np.arange(6)[::-2]}, loads={})
    assert decode("Report", encode(report)).generators["g"].tolist() == [5.0, 3.0, 1.0]


def test_a_cast_that_would_change_a_value_is_a_bug_in_the_sender():
    with pytest.raises(ValueError, match="do not fit"):
        field_of(IntVector).pack(np.array([0.5]))
