import warnings

import pytest

from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from tests.cases.made_up_case import bus, gen, source, triangle


def one_bus(p_min=0, p_max=50, load=None, **top):
    return {
        "horizon": 1,
        "buses": [1],
        "generators": [{"id": "g", "bus": 1, "p_min": p_min, "p_max": p_max}],
        "loads": [{"id": "d", "bus": 1, "forecast": 21.7} | (load or {})],
    } | top


@pytest.mark.parametrize("problem", [one_bus(), one_bus(21.7, 21.7), one_bus(load={"p_min": 21.7})])
def test_fixed_values_off_the_grid_leave_the_default_step(problem):
    with warnings.catch_warnings(action="error"):
        assert load(problem).step_mw == 1


@pytest.mark.parametrize(
    ("problem", "named"),
    [(one_bus(21.2, 21.9), "generator 'g'"), (one_bus(load={"p_min": 21.2}), "load 'd' at step 1")],
)
def test_a_range_without_a_level_gets_a_finer_step_unless_one_was_given(problem, named):
    with pytest.warns(Notice, match=f"step of 0.1 MW, because the range of {named}"):
        assert load(problem).step_mw == 0.1
    for source_, options in ((problem, {"step": 1}), (problem | {"step_mw": 1}, {})):
        with pytest.raises(InputError, match=f"{named}.*use --step 0.1"):
            load(source_, **options)


def test_loads_that_vanish_get_a_finer_step_unless_one_was_given():
    feeder = one_bus(load={"forecast": 0.435})
    with pytest.warns(Notice, match="too coarse for the 0.435 MW"):
        assert load(feeder).step_mw == 0.001
    assert load(feeder, step=1).step_mw == 1


def test_capacity_that_the_grid_would_lose_gets_a_finer_step(saved):
    case = triangle(bus=[bus(1, 3), bus(2), bus(3, pd=151)], gen=[gen(1, 100.6), gen(2, 50.6)])
    with pytest.warns(Notice, match="could not match the load"):
        assert load(saved("c.m", source(case)), continuous=False).step_mw == 0.1


def test_levels_past_the_limit_are_refused_but_only_reachable_ones_count():
    wide = one_bus(p_max=2e6, horizon=12)
    with pytest.raises(InputError, match=r"generator 'g' .* has 24,000,012 levels .* limit of 10,000,000"):
        load(wide)
    wide["generators"][0] |= {"initial": 20, "ramp_up": 5}
    assert load(wide).horizon == 12


@pytest.mark.parametrize("step", [0, -1, float("nan"), float("inf"), 1e-9, "1", True])
def test_a_step_must_be_a_usable_number(step):
    with pytest.raises(InputError, match="step: must be"):
        load(one_bus(), step=step)
