"""The public interface, with all the buses in this process."""

import re
from dataclasses import replace

import numpy as np
import pytest

import deeds
from deeds import Generator, InputError, Line, Link, Load, Problem, RunError, Storage
from deeds.agents.settings import settings_of
from deeds.algorithm import Algorithm, Matrix, Message, Outcome, StorageSchedule, Vector
from deeds.analysis.summary import summary
from deeds.launcher.in_process import solve_in_process
from deeds.protocol.codec import Packed, decode

# Bus 2 is the root.
CHAIN = Problem(
    "chain",
    2,
    (1.0, 1.0),
    (1, 2, 3),
    (Line("a", 1, 2, 0.1), Line("b", 2, 3, 0.1, limit=15.0)),
    (Generator("g", 1, 0.0, 20.0, linear=2.0),),
    (Load("l", 3, (10.0, 10.0), (0.0, 0.0), beta=5.0),),
    continuous=True,
)


class Note(Message):
    mw: float = 0.0


def run(solve, problem=CHAIN, given=None, **declared):
    return solve_in_process(problem, settings_of(Algorithm(name="mine", solve=solve, **declared), given))


def at(bus, mw=10.0, **more):
    return Outcome(schedule={device: [mw, mw] for device in bus.own.devices}, **more)


def test_a_bus_knows_its_own_devices_and_lines_and_no_others():
    problem = replace(CHAIN, buses=(1, 2, 3, 4), links=(Link("dc", 3, 4, 0.0, 0.0, linear=7.0),))
    seen = {}

    def solve(bus):
        seen[bus.number] = bus
        return Outcome()

    run(solve, problem)
    assert {n: [d.id for d in bus.own.devices] for n, bus in seen.items()} == {
        1: ["g"], 2: [], 3: ["l", "dc"], 4: []
    }  # fmt: skip
    assert {n: [line.id for line in bus.lines] for n, bus in seen.items()} == {
        1: ["a"], 2: ["a", "b"], 3: ["b"], 4: []
    }  # fmt: skip
    assert seen[4].links == (replace(problem.links[0], linear=0.0),)
    assert (seen[3].neighbours, seen[3].parent, seen[3].children) == ((2, 4), 2, (4,))

    run(solve, problem, needs_network=True)
    assert (seen[4].network.lines, seen[4].network.generators) == (problem.lines, ())


def test_own_messages_arrive_whole_and_are_metered_under_their_headings():
    class Report(Message):  # One of DEEDS's own has this name.
        TYPE = "MINE"
        table: Matrix
        notes: tuple[Note, ...]
        names: dict[str, int]
        absent: Vector | None = None

    got = []

    def solve(bus):
        if bus.number == 1:
            table = np.eye(2)
            yield from bus.send(2, Report(table=table, notes=(Note(mw=3),), names={"x": 1}, round=7))
            table[:] = 9
            yield from bus.send(2, Note())  # Never read.
        if bus.number == 2:
            got.append((yield from bus.receive(1, Note, Report)))
        return at(bus, prices=[2, 2])

    result = run(solve)
    assert (got[0].table.tolist(), got[0].notes[0].mw, got[0].names) == ([[1, 0], [0, 1]], 3.0, {"x": 1})
    assert [result.messages["by_type"][heading]["count"] for heading in ("MINE", "NOTE")] == [1, 1]
    assert [row["count"] for row in result.messages["by_round"] if row["round"] == 7] == [1]
    assert (result.status, result.welfare, result.generation_cost) == ("feasible", 60, 40)
    assert result.prices[3] == [2, 2]


def test_a_name_on_the_wire_builds_nothing_but_bytes():
    message = decode(".os.system", b"\x80")
    assert isinstance(message, Packed)
    assert message.body == b"\x80"


def test_a_formulation_turns_into_a_schedule_that_verifies():
    store = Storage("s", 2, 5.0, 5.0, 10.0)
    problem = replace(CHAIN, storage=(store,), step_minutes=60.0)

    def solve(bus):
        x = {"g": [[13, 7]], "l": [[10, 10]], "s": [[3, 0], [0, 3], [3, 0], [0, 0]]}
        assert all(bus.formulate(d).lower.shape == np.shape(x[d.id]) for d in bus.own.devices)
        return Outcome(schedule={d: bus.schedule(d, x[d.id]) for d in bus.own.devices})

    result = run(solve, problem)
    assert result.schedule.storage["s"]["energy"] == [3, 0]
    assert deeds.verify(problem, result) == []
    with pytest.raises(RunError, match=r"energy in the schedule of storage unit s has the shape \(1,\)"):
        run(lambda bus: Outcome(schedule=_flat(bus)), problem)


def _flat(bus):
    short = StorageSchedule(charge=[0, 0], discharge=[0, 0], energy=[0])
    return {d: short if isinstance(d, Storage) else [0, 0] for d in bus.own.devices}


def test_a_claim_is_recorded_but_not_taken_over():
    def solve(bus):
        if bus.parent is None:
            bus.record(1, residual=0.5, bound=61, lost=float("nan"))
        return at(bus, status="optimal", bound=60.0)

    result = run(solve)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert result.history[0] == {"root": 2, "round": 1, "phase": "mine", "residual": 0.5, "claimed_bound": 61}
    assert re.search("not checked +mine claims optimal, with welfare at most 60", summary(result))

    result = run(lambda bus: Outcome(status="infeasible", reason="too dear"))
    assert result.status == "not_found"
    assert result.cause["text"].endswith("infeasible, which DEEDS has not checked: too dear")


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda bus: at(bus, 10.0 + (bus.number == 1)), "supply and demand differ by 1 MW at step 1"),
        (lambda bus: at(bus, 25.0), "generator g leaves its range by 5 MW at step 1"),
        (lambda bus: at(bus, 9.0, status="optimal"), "line b is overloaded by 1 MW at step 1"),
        (lambda bus: Outcome(reason="stuck") if bus.number == 3 else at(bus), "stuck"),
    ],
)
def test_a_schedule_that_breaks_a_constraint_is_no_success(solve, cause):
    result = run(solve, replace(CHAIN, lines=(CHAIN.lines[0], Line("b", 2, 3, 0.1, limit=8.0))))
    assert (result.status, result.schedule, result.welfare) == ("not_found", None, None)
    assert cause in result.cause["text"]
    assert result.messages["count"]


def test_an_exception_names_the_bus_and_shows_its_own_frames_alone():
    def share(bus):
        return 1 / (bus.number - 3)

    with pytest.raises(RunError, match="bus 3 failed: ZeroDivisionError") as caught:
        run(lambda bus: at(bus, share(bus)))
    assert "return 1 / (bus.number - 3)" in str(caught.value)
    assert set(re.findall(r'File "(.*?)"', str(caught.value))) == {__file__}


def forgets_to_send(bus):
    bus.send(bus.neighbours[0], Note())
    return at(bus)


def forgets_to_receive(bus):
    yield from bus.send(bus.neighbours[0], Note())
    return at(bus, bus.receive(bus.neighbours[0], Note).mw)


def yields(bus):
    yield bus.send(bus.neighbours[0], Note())


def yields_a_message(bus):
    yield Note()


def expects_another(bus):
    class Other(Message):
        TYPE = "ANOTHER"

    for neighbour in bus.neighbours:
        yield from bus.send(neighbour, Note())
    yield from bus.receive(bus.neighbours[0], Other)


def sends_nan(bus):
    for neighbour in bus.neighbours:
        yield from bus.send(neighbour, Note(mw=float("nan")))
    yield from bus.receive(bus.neighbours[0], Note)


class Total(Message):
    pass


MISUSES = {
    r"write `yield from` before bus.send \(.*test_interface.py, line \d+\)": forgets_to_send,
    "write `yield from` before bus.receive": forgets_to_receive,
    "write `yield from` before bus.send": yields,
    "write `yield from`, not `yield`": yields_a_message,
    "sent Note where Other was due": expects_another,
    "sent Note: mw: expected a number, and not NaN": sends_nan,
    "9 is not among this bus's neighbours": lambda bus: bus.send(9, Note()),
    "bus.send takes a deeds.algorithm.Message, not 5": lambda bus: bus.send(2, 5),
    "Note cannot be sent: its field mw": lambda bus: bus.send(2, Note(mw=[1, 2])),
    "cannot be metered as 'TOTAL'": lambda bus: bus.send(2, Total()),
    "must return a deeds.algorithm.Outcome, not NoneType": lambda bus: None,
    "Outcome.schedule lacks (generator g|load l)": lambda bus: Outcome(schedule={}),
    "must be the objects in bus.own.devices, not 'g'": lambda bus: Outcome(schedule={"g": [1, 1]}),
    r"has the shape \(2, 1\), not \(2,\)": lambda bus: at(bus, [1.0]),
    "is inf at step 1": lambda bus: at(bus, float("inf")),
    "needs a problem with a shortage_price": lambda bus: at(bus, shortage=[1, 0]),
    "residual must be one number": lambda bus: bus.record(1, residual=np.zeros(2)),
    r"needs Algorithm\(needs_network=True\)": lambda bus: bus.network,
    "SystemExit: 0": lambda bus: __import__("sys").exit(0),
}


@pytest.mark.parametrize("text", MISUSES)
def test_misuse_is_named(text):
    with pytest.raises(RunError, match=rf"^bus \d failed: .*{text}"):
        run(MISUSES[text])


def test_a_field_that_cannot_be_sent_is_refused_where_it_is_declared():
    with pytest.raises(InputError, match=r"the field mw is a numpy\.ndarray, which cannot be sent; use int"):

        class Loose(Message):
            mw: np.ndarray


@pytest.mark.parametrize(
    ("waits", "text"),
    [
        ({1: 2, 2: 3, 3: 2}, r"deadlock: bus 2 {0} from bus 3, which {0} from bus 2$"),
        ({3: 2}, r"deadlock: bus 3 {0} from bus 2, which has finished$"),
        ({2: 3}, "bus 2 failed: it waits for Note from bus 3, which has finished"),
    ],
)
def test_a_deadlock_says_who_waits_for_whom(waits, text):
    def solve(bus):
        if bus.number in waits:
            yield from bus.receive(waits[bus.number], Note)
        return at(bus)

    with pytest.raises(RunError, match=text.format(r"waits for Note \(test_interface.py, line \d+\)")):
        run(solve)


def test_options_take_the_types_of_their_defaults():
    defaults = {"rho": 1.0, "most": 5, "adapt": True, "rule": "a"}
    given = {"rho": np.float64(2), "most": "1e3", "adapt": False}
    result = run(lambda bus: at(bus, 5 * bus.options["rho"]), given=given, options=defaults)
    assert repr(result.settings["options"]) == repr({"rho": 2.0, "most": 1000, "adapt": False, "rule": "a"})
    assert result.schedule.generators["g"] == [10, 10]
    for given, text in (({"roh": 1}, "did you mean 'rho'"), ({"most": 1.5}, "must be a whole number")):
        with pytest.raises(InputError, match=text):
            run(at, given=given, options=defaults)


def test_the_problem_is_fitted_to_the_algorithm_or_refused():
    with pytest.warns(deeds.Notice, match="mine decides in real numbers"):
        assert run(lambda bus: at(bus, 2.5), replace(CHAIN, continuous=False)).status == "feasible"
    result = run(lambda bus: at(bus, 2.5), replace(CHAIN, continuous=False), decisions="grid")
    assert "is off the 1 MW grid" in result.cause["text"]
    with pytest.raises(InputError, match="mine cannot model contingencies"):
        run(at, replace(CHAIN, contingencies=("a",)))


def test_only_an_algorithm_with_a_name_of_its_own_can_be_passed():
    with pytest.raises(InputError, match="is that of a built-in algorithm"):
        deeds.solve(CHAIN, algorithm=Algorithm(name="p-deeds", solve=at))
    with pytest.raises(InputError, match="wrap it, as in Algorithm"):
        deeds.solve(CHAIN, algorithm=at)
