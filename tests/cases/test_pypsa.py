import logging
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest

import deeds
from deeds.agents.settings import Settings
from deeds.analysis.baseline import solve_centrally
from deeds.analysis.pypsa_results import write_pypsa
from deeds.cases.errors import InputError
from deeds.cases.loading import Notice, load
from deeds.cases.readers.pypsa_net.library import pypsa_at_work
from deeds.launcher.in_process import solve_in_process
from tests.cases.pypsa_networks import building, optimum, random_network, town

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::deeds.cases.remarks.Notice")


def solved(network):
    return solve_in_process(load(network), Settings())


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_random_network_costs_what_it_does_in_pypsa(seed):
    network = random_network(seed)
    result = solved(network)
    assert result.status == "optimal"
    assert result.generation_cost == pytest.approx(optimum(network), rel=1e-6)


def test_the_german_grid_costs_what_it_does_in_pypsa(reference):
    folder, file = (load(reference / "pypsa" / name) for name in ("scigrid-de", "scigrid-de.nc"))
    assert (len(file.buses), file.timestamps[1]) == (585, "2011-01-01 01:00")
    result = solve_centrally(file)
    assert result.generation_cost == pytest.approx(6_684_817.32, rel=1e-6)
    assert deeds.verify(folder, result) == []


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("saved"), random_network(1)
    with pypsa_at_work():
        network.export_to_netcdf(folder / "grid.nc")
        network.export_to_csv_folder(folder / "grid")
        town().export_to_csv_folder(folder / "town")
    return folder, network


def test_both_kinds_of_file_hold_the_networks_problem(saved):
    folder, network = saved
    cost = solve_centrally(load(network)).generation_cost
    for name in ("grid.nc", "grid"):
        problem = load(folder / name)
        assert (problem.name, problem.continuous, problem.costs_per) == ("grid", True, "hour")
        assert dict(zip(problem.bus_names, problem.buses, strict=True)).items() >= {"a": 8, "7": 7}.items()
        assert [store.id for store in problem.storage][-1] == "Store s1"
        assert solve_centrally(problem).generation_cost == pytest.approx(cost, rel=1e-9)


def test_reading_is_silent_and_opens_no_connection(saved):
    script = (
        "import logging, sys, deeds\n"
        "def refuse(event, details):\n"
        "    if event in ('urllib.Request', 'socket.getaddrinfo', 'socket.connect'):\n"
        "        print(event)\n"
        "        raise OSError(event)\n"
        "sys.addaudithook(refuse)\n"
        "deeds.load(sys.argv[1])\n"
        "print(logging.getLogger().handlers, logging.getLogger().level)"
    )
    done = subprocess.run([sys.executable, "-c", script, saved[0] / "town"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"[] {logging.WARNING}\n", "")


def test_reading_leaves_the_network_unchanged():
    network = random_network(2)
    before = {c.name: c.static.copy() for c in network.components}
    load(network)
    assert all(before[c.name].equals(c.static) for c in network.components)


def adding(kind, **attributes):
    ports = {"bus0": "north", "bus1": "south"} if kind in ("Link", "Line", "Process") else {"bus": "north"}
    return lambda n: n.add(kind, "new", **ports | attributes)


def weighting(column, values):
    return lambda n: n.snapshot_weightings.__setitem__(column, values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            adding("Generator", p_nom_extendable=True),
            "extendable capacity .p_nom_extendable.: Generator 'new'",
        ),
        (adding("Line", x=1, s_nom_extendable=True), "extendable capacity .* Line 'new'"),
        (adding("Store", e_nom_extendable=True), "extendable capacity .* Store 'new'"),
        (adding("Link", committable=True), "commitment .* Link 'new'"),
        (lambda n: n.add("GlobalConstraint", "co2", constant=1), "global constraints: 'co2'"),
        (lambda n: n.set_investment_periods([2030, 2040]), "investment periods .* 2030, 2040"),
        (lambda n: n.set_scenarios({"dry": 0.5, "wet": 0.5}), "scenarios .* dry, wet"),
        (adding("Process"), "processes"),
        (adding("Link", bus2="south", efficiency2=0.3), "more than two ports .bus2."),
        (adding("Link", delay=1), "delay"),
        (adding("Link", p_nom=9, ramp_limit_down=0.5), "ramp limits on links"),
        (adding("Link", efficiency=[1, 0.9, 1]), "efficiency that varies"),
        (adding("Link", marginal_cost_quadratic=1), "marginal_cost_quadratic on links"),
        (adding("Line", x=1, s_max_pu=[1, 0.9, 1]), "s_max_pu that varies"),
        (adding("Generator", p_nom=9, e_sum_max=26), "e_sum_max"),
        (adding("Generator", p_nom=9, e_sum_min=1), "e_sum_min"),
        (adding("Generator", p_nom=9, ramp_limit_up=[1, 0.2, 0.3]), "ramp_limit_up that varies"),
        (adding("Store", marginal_cost_storage=1), "marginal_cost_storage"),
        (adding("Store", standing_loss=[0, 0.1, 0]), "standing_loss that varies"),
        (adding("Store", sign=-1), "sign"),
        (adding("StorageUnit", p_store_set=[np.nan, 1, np.nan]), "p_store_set"),
        (adding("StorageUnit", inflow=[0, -1, 0]), "negative inflow"),
        (adding("StorageUnit", efficiency_store=0), "efficiency_store of 0"),
        (adding("Load", p_set=[1, np.nan, 1]), "Load 'new': p_set is missing at snapshot 2030-01-01 01:00"),
        (adding("Load", bus="east"), "Load 'new': its bus 'east' is not among the buses"),
        (adding("Generator", p_nom=9, p_set=[1, 1, 10]), "p_set lies outside its limits at .* 02:00"),
        (adding("Generator", p_nom=9, p_min_pu=0.5, p_max_pu=[1, 0, 1]), "p_min_pu is above p_max_pu at"),
        (weighting("objective", [1, 0, 1]), "objective is 0 at snapshot 2030-01-01 01:00"),
    ],
)
def test_what_would_change_the_answer_is_refused_by_name(change, message):
    network = town()
    with pypsa_at_work():
        change(network)
    with pytest.raises(InputError, match=message):
        load(network)


def test_limits_that_cannot_bind_are_no_cause_to_refuse():
    network = town()
    with pypsa_at_work():
        adding("Generator", p_nom=9, e_sum_max=27, marginal_cost=99)(network)
        adding("Link", p_nom=5, ramp_limit_up=1, efficiency=[1, 1, 1])(network)
        adding("Store", active=False, e_nom_extendable=True)(network)
    assert solved(network).generation_cost == pytest.approx(1900 - 5 * 40)


def test_a_mesh_without_impedance_takes_any_flow():
    with building(1) as n:
        n.add("Bus", ["a", "b", "c"], carrier="electricity")
        n.add("Line", ["x", "y", "z"], bus0=["a", "b", "c"], bus1=["b", "c", "a"], x=1, s_nom=[10, 30, 30])
        n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=99, marginal_cost=[1, 10])
        n.add("Load", "d", bus="b", p_set=50)
    write_pypsa(solved(n), n)
    assert n.lines_t.p0.iloc[0].tolist() == pytest.approx([10, -30, -30])
    assert n.buses_t.p.iloc[0].tolist() == pytest.approx([40, -40, 0], abs=1e-6)
    assert n.objective == pytest.approx(40 * 1 + 10 * 10)


def edited(saved, tmp_path, file, *replacements):
    shutil.copytree(saved[0] / "town", folder := tmp_path / "town")
    content = (folder / file).read_bytes()
    for old, new in replacements:
        content = content.replace(old, new)
    (folder / file).write_bytes(content)
    return folder


@pytest.mark.parametrize(
    ("file", "replacements", "message"),
    [
        ("generators.csv", [(b"p_nom", b" P_nom")], "' P_nom' is ignored, as in PyPSA; did you mean 'p_nom'"),
        ("generators.csv", [(b"name,", b"id,"), (b"p_nom", b"name")], "names are those in the first column"),
        ("loads-p_set.csv", [(b"town", b"twon")], "the p_set of 'twon' is ignored"),
        ("loads-p_set.csv", [(b"\n0,", b"\n3,")], "rows count by position"),
        (
            "snapshots.csv",
            [(b" 01:00", b" 00:30"), (b" 02:00", b" 01:00")],
            "30 minutes apart, but each lasts",
        ),
    ],
)
def test_what_pypsa_passes_over_gets_a_note(saved, tmp_path, file, replacements, message):
    with pytest.warns(Notice, match=message):
        load(edited(saved, tmp_path, file, *replacements))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("loads-p_set.csv", b",", b";", "loads-p_set.csv: PyPSA reads only commas"),
        ("loads-p_set.csv", b"\n1,", b"\nsum,9\n1,", "loads-p_set.csv has 4 rows for 3 snapshots"),
        ("generators.csv", b"coal", b"M\xfchle", "generators.csv: PyPSA reads only UTF-8"),
        ("snapshots.csv", b"objective", b"Objective", "would ignore 'Objective'"),
    ],
)
def test_a_table_that_pypsa_would_misread_is_named(saved, tmp_path, file, old, new, message):
    with pytest.raises(InputError, match=message):
        load(edited(saved, tmp_path, file, (old, new)))


def test_a_file_that_is_no_network_is_named(saved, tmp_path):
    (tmp_path / "text.nc").write_text("hello")
    (tmp_path / "cut.nc").write_bytes((saved[0] / "grid.nc").read_bytes()[:3000])
    for name, message in (
        ("", "has no buses.csv"),
        ("text.nc", "not a netCDF file"),
        ("cut.nc", "cut.nc: PyPSA cannot read"),
        ("gone.nc", "No such file"),
        ("old.h5", "export_to_netcdf"),
    ):
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


def unique_optimum():
    """Strictly convex costs and lossy storage leave one best schedule, and one set of prices."""
    n = town()
    with pypsa_at_work():
        n.snapshot_weightings.loc[:, :] = np.array([[2.0], [1.0], [3.0]])
        n.generators["marginal_cost_quadratic"] = 0.1
        n.add("Bus", ["east", "low"], v_nom=[110, 20])
        n.add("Line", ["a", "b"], bus0="east", bus1=["north", "south"], x=[20, 30], s_nom=99)
        n.add("Transformer", "tie", bus0="east", bus1="low", x=0.1, s_nom=50, tap_ratio=1.05)
        n.add("Generator", "pump", bus="low", p_nom=2e3, sign=-1e-3, marginal_cost=-0.2)
        n.add("Generator", "off", bus="low", p_nom=9, active=False)
        n.add("Link", "cable", bus0="north", bus1="south", p_nom=3, efficiency=0.9)
        n.add("StorageUnit", "dam", bus="south", p_nom=2, inflow=[9, 0, 0], efficiency_store=0.9)
        n.storage_units["spill_cost"], n.storage_units["p_min_pu"] = 0.5, 0.0
        n.add("Store", "tank", bus="south", e_nom=3, e_initial=1, standing_loss=0.05)
    return n


def test_a_result_is_written_back_as_optimize_would():
    ours, theirs = unique_optimum(), unique_optimum()
    write_pypsa(solved(ours), ours)
    assert ours.objective == pytest.approx(optimum(theirs), rel=1e-6)
    compared = 0
    for component in theirs.components:
        own = ours.c[component.name]
        for attribute, table in component.dynamic.items():
            if table.size and not attribute.startswith(("mu_", "phase_shift")):
                np.testing.assert_allclose(
                    own.dynamic[attribute][table.columns], table, atol=2e-3, err_msg=attribute
                )
                compared += 1
        for attribute in component.static.filter(like="nom_opt"):
            assert own.static[attribute][component.static.index].equals(component.static[attribute])
    assert compared >= 19
    np.testing.assert_allclose(ours.buses_t.v_ang, theirs.buses_t.v_ang, atol=1e-5)
    with warnings.catch_warnings(action="ignore"):
        assert ours.statistics.opex().sum() == pytest.approx(theirs.statistics.opex().sum(), rel=1e-4)


def test_another_networks_result_is_not_written():
    result, other = solved(town()), town()
    other.set_snapshots(other.snapshots.shift(1, "D"))
    other.loads_t.p_set["town"] = 10.0
    for network, message in ((other, "other snapshots"), (unique_optimum(), "not for this network")):
        with pytest.raises(InputError, match=message):
            write_pypsa(result, network)
        assert network.generators_t.p.empty


def test_the_public_functions_solve_a_network_over_the_broker():
    network = town()
    deeds.write_pypsa(deeds.solve(network), network)
    assert network.objective == pytest.approx(1900)
    assert network.buses_t.marginal_price["south"].tolist() == pytest.approx([10, 50, 10], abs=1e-3)
