from dataclasses import replace

import numpy as np
import pytest

from deeds.analysis.baseline import solve_centrally
from deeds.analysis.coupling import network_faults
from deeds.analysis.devices import effects
from deeds.analysis.flows import injections
from deeds.analysis.result import Schedule
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from deeds.cases.scenarios.scenario import Experiment
from deeds.launcher.cli import main
from tests.cases.made_up_case import branch, bus, cost, gen, load_quietly, source, triangle

BASE = triangle()
NETWORKS = {
    "congested": BASE,
    "a feeder": triangle(gen=[gen(1, "Inf"), gen(2, 1)], bus=[bus(1, 3), bus(2, pd=0.0305), bus(3, pd=1.2)]),
    "islands, a shifter, a shunt and fixed injections": triangle(
        bus=[bus(1, 3, gs=2.2), bus(2, pd=-7.7), bus(3, pd=120.4), bus(4, 3), bus(5, pd=140.2)],
        gen=[*BASE["gen"], gen(4, 200, -20), gen(5, 3.3, 3.3)],
        branch=[*BASE["branch"][:2], branch(1, 3, 0.1, 90, shift=-2, angles=(-9, 3)), branch(4, 5, 0.1, 150)],
        gencost=[cost(0, 10), cost(0, 25), cost(0.1, 0), cost(0, 0)],
    ),
    "too much load": triangle(bus=[bus(1, 3), bus(2, pd=30), bus(3, pd=900)]),
    "too little load": triangle(gen=[gen(1, 200, 100), gen(2, 650, 590)], branch=BASE["branch"][:2]),
}


def assert_feasible(problem, witness):
    injection = {number: np.zeros(problem.horizon) for number in problem.buses}
    for g in problem.generators:
        mw = witness.generators[g.id]
        assert g.p_min <= mw <= g.p_max
        assert g.fixed or (
            g.initial == mw and mw / problem.step_mw == pytest.approx(round(mw / problem.step_mw))
        )
        assert not any(low < mw < high for low, high in g.prohibited)
        injection[g.bus] += mw
    for d in problem.loads:
        assert (d.lower <= witness.loads[d.id]).all()
        assert (witness.loads[d.id] <= d.upper).all()
        injection[d.bus] -= witness.loads[d.id]
    assert network_faults(problem, injection) == []


@pytest.mark.filterwarnings("ignore::deeds.cases.remarks.Notice")
@pytest.mark.parametrize("name", [*NETWORKS, "ieee30"])
def test_the_witness_is_a_valid_schedule_of_every_scenario(saved, name):
    experiment = Experiment(load(saved("c.m", source(NETWORKS[name])) if name in NETWORKS else name))
    for number in range(5):
        assert_feasible(load(experiment.draw(3, number)), experiment.witness)


def test_the_central_solver_finds_a_schedule_that_defers_some_load(saved):
    problem = Experiment(load(saved("c.m", source(BASE))), horizon=4).draw(1, 1)
    served = solve_centrally(problem, gap=1e-3, time_limit=None).schedule.loads
    assert sum(sum(d.p_min) for d in problem.loads) < np.sum([*served.values()])
    assert np.sum([*served.values()]) < sum(sum(d.forecast) for d in problem.loads)


@pytest.mark.filterwarnings("ignore::deeds.cases.remarks.Notice")
@pytest.mark.parametrize("name", ["every field", "rts-day", "outages"])
def test_the_witness_holds_with_storage_links_profiles_shifting_and_outages(data, name):
    sources = {"every field": data / "formats" / "problem-2.json", "outages": "ieee14"}
    case = replace(
        load(sources.get(name, name), n_1=name == "outages"), shortage_price=None, overload_price=None
    )
    experiment = Experiment(case, horizon=5)
    problem, witness = load(experiment.draw(1, 1)), experiment.witness
    assert (problem.continuous, problem.contingencies) == (name != "outages", case.contingencies)
    assert [d.id for d in problem.devices] == [d.id for d in case.devices]
    assert [d.shiftable for d in problem.loads] == [d.shiftable for d in case.loads]
    generators, loads, links = (
        {unit: [mw] * 5 for unit, mw in held.items()}
        for held in (witness.generators, witness.loads, witness.links)
    )
    storage = {}
    for s in problem.storage:
        energy = (not s.cyclic) * s.energy_initial * (1 - s.standing_loss) ** np.cumsum(problem.hours)
        storage[s.id] = {"charge": [0] * 5, "discharge": [0] * 5, "energy": list(energy)}
        storage[s.id] |= {"spill": list(s.inflow)} if s.inflow else {}
    schedule = Schedule(generators, loads, storage, links)
    for _, effect in effects(problem, schedule):
        assert all(excess.max() < 1e-6 for excess in (effect.excesses | effect.excesses_mwh).values())
    assert network_faults(problem, injections(problem, schedule)) == []


def test_a_scenario_has_each_part_of_the_papers_experiment():
    problem = Experiment(load("ieee14")).draw(0, 1)
    assert (problem.horizon, problem.discount[:3]) == (12, (1, 0.98, 0.9604))
    assert [high - low for g in problem.generators for low, high in g.prohibited] == [10]
    assert all(g.ramp_up == g.ramp_down == 5 and g.valve_amplitude > 0 for g in problem.generators)
    assert all(d.alpha > 0 and d.beta > 0 and d.p_min is not None for d in problem.loads)


def test_a_case_that_cannot_carry_its_load_is_told_and_a_hopeless_one_refused(saved):
    with pytest.warns(Notice, match="cannot carry its loads"):
        Experiment(load(saved("c.m", source(NETWORKS["too much load"]))))
    with pytest.raises(InputError, match="no feasible scenario"):
        Experiment(
            load_quietly(
                saved("c.m", source(triangle(gen=[gen(1, 900, 800), gen(2, 9)], branch=BASE["branch"][1:])))
            )
        )


def test_the_command_is_repeatable_whatever_the_count(tmp_path):
    def drawn(folder, *options):
        assert main(["scenario", "ieee5", "--out", str(tmp_path / folder), *options]) == 0
        return [path.read_text() for path in sorted((tmp_path / folder).iterdir())]

    three = drawn("a", "--seed", "7", "--count", "3")
    assert drawn("b", "--seed", "7", "--count", "2") == three[:2]
    drawn("b", "--seed", "8", "--count", "1")
    assert len({load(path).loads for path in (tmp_path / "b").iterdir()}) == 3


@pytest.mark.parametrize("option", ["--count", "--horizon"])
def test_bad_options_write_nothing(tmp_path, option):
    assert main(["scenario", "ieee5", option, "0", "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()
