"""What real MATPOWER files hold, each in a small made-up case, against PYPOWER where it can say."""

import io
import math
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from deeds.cases import limits
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from deeds.cases.model.network import islands
from tests.cases.continuous import continuous_cost, pypower
from tests.cases.made_up_case import branch, bus, cost, gen, load_quietly, source, triangle

BASE = triangle()


@pytest.fixture
def read(saved):
    return lambda case, after="", **options: load_quietly(saved("case.m", source(case, after)), **options)


def with_branch_3(*rows):
    return triangle(branch=[*BASE["branch"][:2], *rows])


def dc_line(start, end, least=0, most=50, loss0=0, loss1=0, status=1):
    return [start, end, status, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, loss0, loss1]


def test_a_case_is_one_step_with_fixed_loads_and_nothing_invented(read):
    problem = read(BASE)
    assert (problem.name, problem.horizon, problem.step_mw, problem.discount) == ("case", 1, 1, (1,))
    assert [(d.id, d.forecast, d.p_min, d.beta) for d in problem.loads] == [
        ("d2", (30,), None, 0),
        ("d3", (120,), None, 0),
    ]
    first = problem.generators[0]
    assert (first.id, first.constant, first.linear, first.quadratic) == ("g1", 5, 10, 0.01)
    assert (first.ramp_up, first.initial, first.prohibited, first.valve_amplitude) == (math.inf, None, (), 0)


SOLVED_LIKE_PYPOWER = {
    "a binding rating": BASE,
    "rating 0 is unlimited": with_branch_3(branch(1, 3, 0.1)),
    "bus numbers with gaps, unsorted": triangle(
        bus=[bus(70, pd=120), bus(9, 2, pd=30), bus(40, 3)],
        gen=[gen(40, 200), gen(9, 150, 10)],
        branch=[branch(40, 9, 0.1), branch(9, 70, 0.2), branch(40, 70, 0.1, rating=90)],
    ),
    "generator out of service": triangle(
        gen=[gen(3, 500, status=0), *BASE["gen"]], gencost=[cost(0, 1), *BASE["gencost"]]
    ),
    "branch out of service": with_branch_3(BASE["branch"][2], branch(1, 3, 0.01, status=0)),
    "isolated bus": triangle(
        bus=[*BASE["bus"], bus(4, 4, pd=50)], branch=[*BASE["branch"], branch(3, 4, 0.1)]
    ),
    "slack without a generator": triangle(bus=[bus(1, 2), bus(2, 2, pd=30), bus(3, 3, pd=120)]),
    "tap": with_branch_3(branch(1, 3, 0.1, rating=90, tap=0.9)),
    "phase shift": with_branch_3(branch(1, 3, 0.1, rating=90, tap=1, shift=-1.5)),
    "negative reactance": triangle(branch=[branch(1, 2, -0.03), branch(2, 3, 0.2), branch(1, 3, 0.1, 76)]),
    "reversed parallel branch": with_branch_3(branch(1, 3, 0.2, 60), branch(3, 1, 0.2, 44, shift=0.5)),
    "angle limit": with_branch_3(branch(1, 3, 0.1, angles=(-30, 5))),
    "angle limit against the flow": with_branch_3(branch(3, 1, 0.1, shift=1, angles=(-5, 30))),
    "angle limit on a negative reactance": triangle(
        branch=[branch(1, 2, -0.03, angles=(-0.5, 9)), branch(2, 3, 0.2), branch(1, 3, 0.1)]
    ),
    "angle limits of 0 are none": with_branch_3(branch(1, 3, 0.1, angles=(0, 0))),
    "shunt": triangle(bus=[bus(1, 3, gs=2.5), bus(2, 2, pd=30), bus(3, pd=120, gs=4)]),
    "negative load": triangle(bus=[bus(1, 3), bus(2, 2, pd=-12.5), bus(3, pd=120)]),
    "dispatchable load": triangle(
        gen=[*BASE["gen"], gen(1, 0, -40)], gencost=[*BASE["gencost"], cost(0.1, 18)]
    ),
    "piecewise cost short of the limits": triangle(
        gencost=[[1, 0, 0, 3, 20, 200, 50, 500, 80, 1100], [1, 0, 0, 3, 50, 1500, 60, 1800, 70, 2200]]
    ),
    "padded gencost": triangle(gencost=[[2, 0, 0, 2, 10, 5, 0, 0], [2, 0, 0, 3, 0.02, 25, 0, 0]]),
    "doubled gencost": triangle(gencost=[*BASE["gencost"], cost(9, 9), cost(9, 9)]),
}


@pytest.mark.parametrize("case", SOLVED_LIKE_PYPOWER.values(), ids=SOLVED_LIKE_PYPOWER)
def test_the_optimum_is_that_of_pypower(read, case):
    expected = pypower("rundcopf", case | {"gencost": case["gencost"][: len(case["gen"])]})
    assert expected["success"]
    assert continuous_cost(read(case)) == pytest.approx(expected["f"], rel=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_flows_are_those_of_pypower_with_taps_and_phase_shifts(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 9))
    pairs = [(i + 1, int(random.integers(i)) + 1) for i in range(1, count)]
    pairs += [tuple(random.choice(count, 2, replace=False) + 1) for _ in range(3)]
    slack = int(random.integers(count)) + 1
    case = triangle(
        baseMVA=int(random.choice([10, 100])),
        bus=[bus(i, 3 if i == slack else 1, pd=random.uniform(-9, 40)) for i in range(1, count + 1)],
        gen=[gen(slack, 500, -500)],
        gencost=[cost(0, 1)],
        branch=[
            branch(
                *pair, random.uniform(0.02, 0.3), tap=random.choice([0, 0.95]), shift=random.uniform(-9, 9)
            )
            for pair in pairs
        ],
    )
    path = tmp_path_factory.mktemp("flows") / "case.m"
    path.write_text(source(case))
    [island] = islands(load_quietly(path))
    assert island.buses[0] == slack
    flows = island.flows(np.array([[-case["bus"][number - 1][2]] for number in island.buses]))
    assert flows[:, 0] == pytest.approx(pypower("rundcpf", case)["branch"][:, 13], abs=1e-7)


def test_a_single_angle_limit_of_0_binds(read):
    line = read(with_branch_3(branch(1, 3, 0.1, angles=(0, 360)))).lines[2]
    assert (line.lower, line.upper) == (0, math.inf)


def test_angle_limits_can_make_a_case_infeasible_which_is_for_the_solver_to_say(read):
    tight = [branch(a, b, 0.1, angles=(-1, 1)) for a, b in ((1, 2), (2, 3), (1, 3))]
    assert continuous_cost(read(triangle(branch=tight))) is None


def test_islands_balance_by_themselves_around_their_own_slacks(read):
    case = triangle(
        bus=[bus(5, pd=40), *BASE["bus"], bus(4, 3)],
        gen=[*BASE["gen"], gen(4, 100)],
        branch=[*BASE["branch"], branch(4, 5, 0.1), branch(3, 5, 0.1, status=0)],
        gencost=[*BASE["gencost"], cost(0, 100)],
    )
    problem = read(case)
    assert [island.buses[0] for island in islands(problem)] == [1, 4]
    assert continuous_cost(problem) == pytest.approx(continuous_cost(read(BASE)) + 4000)


def test_two_slacks_in_one_island_are_told(saved):
    with pytest.warns(Notice, match="slack buses 1, 2 share an island"):
        load(saved("c.m", source(triangle(bus=[bus(1, 3), bus(2, 3, pd=30), bus(3, pd=120)]))))


def test_zero_reactance_off_every_loop_keeps_its_rating(read):
    case = triangle(
        bus=[*BASE["bus"], bus(4)],
        gen=[*BASE["gen"], gen(4, 50)],
        gencost=[*BASE["gencost"], cost(0, 1)],
    )
    shorted, tiny = (case | {"branch": [*BASE["branch"], branch(4, 3, x, 20)]} for x in (0, 1e-3))
    assert continuous_cost(read(shorted)) == pytest.approx(pypower("rundcopf", tiny)["f"])


def test_zero_reactance_on_a_loop_gives_both_ends_one_angle(saved):
    with pytest.warns(Notice, match="zero reactance on a loop is read as .*: l3"):
        problem = load(saved("c.m", source(with_branch_3(branch(1, 3, 0, 105)))))
    # Buses 1 and 3 act as one, and a third of what bus 2 exports enters at bus 3.
    # So 120 - 105 = (g2 - 30) / 3.
    assert continuous_cost(problem) == pytest.approx(
        5 + 10 * 75 + 0.01 * 75**2 + 25 * 75 + 0.02 * 75**2, rel=1e-6
    )


@pytest.mark.parametrize(
    ("line", "costs", "expected"),
    [
        (dc_line(1, 2, status=0), [], 100 * 50),
        (dc_line(1, 2, loss0=1, loss1=0.1), [], 50 * 10 + 56 * 50),
        (dc_line(2, 1, least=-30), [], 30 * 10 + 70 * 50),
        (dc_line(1, 2, most="Inf"), [cost(0, 3, 7)], 90 * 13 + 7 + 10 * 50),
        (dc_line(1, 2, least=5), [[1, 0, 0, 4, 0, 9, 2, 11, 20, 47, 40, 1047]], 20 * 10 + 47 + 80 * 50),
        (dc_line(1, 2, loss0=1), [[1, 0, 0, 3, 0, 0, 20, 40, 30, 90]], 50 * 10 + 190 + 51 * 50),
    ],
    ids=["off", "losses", "backwards", "unlimited, with a cost", "a segment too dear", "all segments"],
)
def test_a_dc_line_between_two_islands(read, line, costs, expected):
    case = triangle(bus=[bus(1, 3), bus(2, 3, pd=100)], branch=[], gencost=[cost(0, 10), cost(0, 50)])
    assert continuous_cost(read(case | {"dcline": [line], "dclinecost": costs})) == pytest.approx(expected)


def test_a_convex_case_is_continuous_and_keeps_unlimited_generators(read):
    problem = read(triangle(gen=[gen(1, "Inf", "-Inf"), gen(2, 99999)]))
    assert problem.continuous
    assert [(g.p_min, g.p_max) for g in problem.generators] == [(-1e9, 1e9), (0, 99999)]


@pytest.mark.parametrize(("middle", "continuous"), [(1500.0001, True), (1501, False)])
def test_a_cost_that_is_not_convex_by_more_than_rounding_keeps_the_grid(saved, read, middle, continuous):
    case = triangle(gencost=[[1, 0, 0, 3, 0, 1000, 50, middle, 100, 2000], [*cost(0, 25), 0, 0, 0]])
    problem = read(case)
    assert (problem.continuous, problem.generators[0].convex) == (continuous, continuous)


def test_a_one_segment_cost_extends_both_ways(read):
    problem = read(triangle(gencost=[[1, 0, 0, 2, 10, 100, 20, 300], [2, 0, 0, 2, 25, 0, 0, 0]]))
    assert problem.generators[0].cost([0, 200]).tolist() == [-100, 3900]


@pytest.mark.parametrize(
    "generators",
    [
        [gen(1, "Inf"), gen(2, "Inf", 10)],
        [gen(1, "Inf", "-Inf"), gen(2, 150, 10)],
        [gen(1, 99999999), gen(2, 1e30, 10)],
    ],
)
def test_infinite_limits_become_ones_that_cannot_bind(saved, read, generators):
    with pytest.warns(Notice, match="unlimited generators"):
        problem = load(saved("c.m", source(triangle(gen=generators))), step=0.01)
    assert all(150 <= g.p_max < 1000 for g in problem.generators)
    assert continuous_cost(problem) == pytest.approx(continuous_cost(read(BASE)))


@pytest.mark.parametrize("rating", [400, 0], ids=["at their buses", "somewhere between them"])
def test_line_ratings_bound_two_generators_that_are_unlimited_both_ways(read, rating):
    lines = [branch(1, 2, 0.1, rating), branch(2, 3, 0.2, rating), branch(1, 3, 0.1, 120)]
    wide, endless = (
        triangle(gen=[gen(i, top, -top) for i in (1, 2)], branch=lines) for top in (5e3, math.inf)
    )
    assert continuous_cost(read(endless, step=1)) == pytest.approx(pypower("rundcopf", wide)["f"])
    assert read(endless | {"gencost": [cost(0, 10), cost(0, 25)]}).continuous


@pytest.mark.parametrize("options", [{}, {"step": 1}], ids=["continuous", "on the grid"])
@pytest.mark.parametrize("costs", [[cost(0.001, 10), cost(0.002, 25)], [cost(0, 10), cost(0, 10)]])
def test_costs_bound_them_where_no_line_does(read, costs, options):
    case = with_branch_3(branch(1, 3, 0.1)) | {"gencost": costs}
    wide, endless = (case | {"gen": [gen(i, top, -top) for i in (1, 2)]} for top in (9e3, math.inf))
    assert continuous_cost(read(endless, **options)) == pytest.approx(continuous_cost(read(wide)))
    with pytest.raises(InputError, match="'g1' at bus 1 has no p_max"):
        read(endless | {"gencost": [cost(0, 10), cost(0, 25)]}, **options)


def test_an_unlimited_generator_follows_a_larger_forecast(saved, read):
    table = saved("f.csv", "step,d3\n1,5000\n")
    problem = read(triangle(gen=[gen(1, "Inf"), gen(2, 0)]), forecast=table, step=1)
    assert 5030 < problem.generators[0].p_max < 20_000


IN_KW_AND_OHMS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[~, ~, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);  % it's 1.21
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def test_code_after_the_matrices_is_applied_and_the_feeder_gets_a_fitting_step(saved):
    feeder = triangle(gen=[gen(1, 10), gen(2, 1)], bus=[bus(1, 3), bus(2, pd=30.5), bus(3, pd=1200)])
    with pytest.warns(Notice, match=r"step of 0\.001 MW.*1\.2305 MW of load"):
        problem = load(saved("feeder.m", source(feeder, IN_KW_AND_OHMS)), continuous=False)
    assert [d.forecast[0] for d in problem.loads] == [0.0305, 1.2]
    assert problem.lines[0].reactance == pytest.approx(0.1 / 1.21)


def test_cell_arrays_a_zero_base_kv_and_an_idle_dc_line_change_nothing(read):
    extra = (
        "mpc.bus_name = {\n'A; 50% ]';\n'it''s';\n\"C\";\n};\nmpc.bus(:, 10) = 0;\nmpc.dcline = [1 2 0 5];"
    )
    assert read(BASE, extra) == read(BASE)


def test_a_version_1_file_has_no_angle_limits(saved, read):
    solved = [[*row[:11], 55, 3, -55, -3] for row in BASE["branch"]]
    text = source(triangle(branch=solved)).replace("mpc.version = '2';", "").replace("mpc.", "")
    text = text.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    assert load(saved("case.m", text)) == read(BASE)


def test_a_generators_table_can_supply_missing_costs(saved, read):
    bare = {name: value for name, value in BASE.items() if name != "gencost"}
    costs = saved("g.csv", "id,constant,linear,quadratic\ng1,5,10,0.01\ng2,0,25,0.02\n")
    assert read(bare, generators=costs) == read(BASE)
    with pytest.raises(InputError, match="gives any generator a cost"):
        read(bare, generators=saved("r.csv", "id,ramp\ng1,5\n"))


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (with_branch_3(branch(1, 8, 0.1)), "line 16: mpc.branch row 3: T_BUS is bus 8"),
        (with_branch_3(branch(1, 3, "NaN")), "line 16: mpc.branch row 3: BR_X is not a number"),
        (with_branch_3(branch(1, 3, 0.1, -5)), "line 16: mpc.branch row 3 .*limit: must be 0 or more"),
        (with_branch_3(branch(1, 3, 0.1)[:-1]), "line 16: this row has 12 entries, but others have 13"),
        (triangle(bus=[*BASE["bus"], bus(2)]), "line 8: mpc.bus row 4: bus 2 is repeated"),
        (triangle(gen=[gen(1, 200), gen(2, 5, 10)]), "line 11: mpc.gen row 2 .*p_min 10 is above p_max 5"),
        (triangle(gen=[row[:8] for row in BASE["gen"]]), "mpc.gen has 8 columns, but needs at least 10"),
        (triangle(gencost=[]), "sets no mpc.gencost"),
        (triangle(gencost=[cost(0, 1)]), "mpc.gencost has 1 rows for 2 generators"),
        (triangle(gencost=[[2, 0, 0, 4, 1, 0, 1, 0]] * 2), "line 19: mpc.gencost row 1: .*degree 3"),
        (triangle(gencost=[[2, 0, 0, 5, 1, 0]] * 2), "NCOST 5 needs 5 cost values"),
        (triangle(gencost=[[1, 0, 0, 2, 9, 0, 5, 1]] * 2), "line 19: .*MW values must rise"),
        (
            triangle(dcline=[[1, 3, 1, 10, 10]]),
            "line 23: mpc.dcline row 1: has 5 columns, but needs at least 17",
        ),
        (triangle(dcline=[dc_line(1, 8)]), "line 23: mpc.dcline row 1: T_BUS is bus 8"),
        (triangle(dcline=[dc_line(1, 3, least=60)]), "mpc.dcline row 1 .*p_min 60 is above p_max 50"),
        (
            triangle(dcline=[dc_line(1, 3)] * 2, dclinecost=[cost(0, 1)]),
            "dclinecost has 1 rows for 2 DC lines",
        ),
        (
            triangle(dcline=[dc_line(1, 3)], dclinecost=[cost(1, 1)]),
            "dclinecost row 1: a quadratic cost of a DC",
        ),
        (triangle(dcline=[dc_line(1, 3)], dclinecost=[[1, 0, 0, 3, 0, 0, 9, 9, 20, 10]]), "not convex"),
        (triangle(A=[[1, 0]]), "user-defined constraints are not modelled"),
        (triangle(baseMVA=0), "line 3: mpc.baseMVA: must be above 0"),
        ({"bus": BASE["bus"]}, "not a MATPOWER case: it does not set mpc.baseMVA, mpc.gen, mpc.branch"),
        (triangle(bus=[[i, 1] for i in range(limits.BUSES + 2)]), "more than the limit of 30,000 buses"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_and_the_line(read, case, message):
    with pytest.raises(InputError, match=message):
        read(case)


def test_a_contingency_table_is_not_a_case(saved):
    with pytest.raises(InputError, match="not a MATPOWER case"):
        load(saved("contab.m", "function chgtab = contab\n% by bus\nchgtab = [1 0 CT_TBRCH 1];\n"))


def mat_bytes(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"mpc": BASE | {"version": "2", "bus_name": np.array(["a", "b", "c"], dtype=object), "empty": []}},
        {"results": BASE, "other": 3},
        BASE | {"A": [1, 2]},
    ],
    ids=["struct", "struct by another name", "separate matrices"],
)
def test_a_mat_file_gives_what_the_m_file_gives(saved, read, variables, compress):
    assert load(saved("case.mat", mat_bytes(variables, do_compression=compress))) == read(BASE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "version 7.3.*'-v7'"),
        (b"# Created by Octave\n", "not a MAT-file"),
        (mat_bytes({"mpc": BASE})[:-50], "damaged or cut short"),
        (mat_bytes({"x": 1}), "not a MATPOWER case"),
        (mat_bytes({"a": BASE, "b": BASE}), r"several cases \(a, b\)"),
    ],
    ids=["7.3", "text", "cut", "no case", "two cases"],
)
def test_a_mat_file_is_refused_with_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        load(saved("case.mat", content))


def test_a_mat_file_may_not_unpack_past_the_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MIB)
    packed = zlib.compress(bytes(2 * limits.MIB))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        load(saved("bomb.mat", mat_bytes({}) + np.array([15, len(packed)], np.uint32).tobytes() + packed))
