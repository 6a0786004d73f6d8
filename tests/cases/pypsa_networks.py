"""Small PyPSA networks, and PyPSA's own answer to them."""

from contextlib import contextmanager

import numpy as np

from deeds.cases.readers.pypsa_net.library import pypsa_at_work, release


@contextmanager
def building(steps=3):
    import pandas as pd

    with pypsa_at_work() as pypsa:
        network = pypsa.Network()
        network.set_snapshots(pd.date_range("2030-01-01", periods=steps, freq="h"))
        yield network


def town():
    """The line is full at the second snapshot. It costs 10·(20 + 40 + 30) + 50·20 = 1,900."""
    with building() as n:
        n.add("Bus", ["north", "south"], v_nom=110)
        n.add("Line", "tie", bus0="north", bus1="south", x=10, s_nom=40)
        n.add("Generator", "coal", bus="north", p_nom=100, marginal_cost=10)
        n.add("Generator", "gas", bus="south", p_nom=100, marginal_cost=50)
        n.add("Load", "town", bus="south", p_set=[20, 60, 30])
    return n


def optimum(network):
    """Solves the network in place. None if it is infeasible."""
    with pypsa_at_work() as pypsa:
        # Earlier releases fail on inactive generators with ramps, and keep inactive lines in their loops.
        for kind in ("Generator", "Line") if release(pypsa.__version__) < (1, 4) else ():
            network.remove(kind, network.c[kind].inactive_assets)
        status, condition = network.optimize(log_to_console=False, io_api="direct", time_limit=30)
    assert status == "ok" or "infeasible" in condition, condition
    return network.objective if status == "ok" else None


def random_network(seed, steps=4):
    """Draws every attribute that the reader takes. Dear back-up units keep most of them feasible."""
    rng = np.random.default_rng(seed)

    def profile(low, high):
        return rng.uniform(low, high, steps) if rng.random() < 0.6 else rng.uniform(low, high)

    def maybe(chance, **attributes):
        return attributes if rng.random() < chance else {}

    def sometimes(values):
        return np.where(rng.random(steps) < 0.3, values, np.nan)

    with building(steps) as n:
        for column in n.snapshot_weightings if seed % 3 else ():
            n.snapshot_weightings[column] = profile(0.25, 3)
        buses = _add_grid(n, rng, maybe)
        for i, bus in enumerate(buses):
            n.add(
                "Load", bus, bus=bus, p_set=profile(5, 60), **maybe(0.1, sign=1), **maybe(0.1, active=False)
            )
            n.add("Generator", f"shed {i}", bus=bus, p_nom=3e5, sign=1e-3, marginal_cost=0.4 + i / 100)
            n.add("Generator", f"dump {i}", bus=bus, p_nom=np.inf, sign=-1, marginal_cost=30 + i)
            n.add(
                "Generator",
                bus,
                bus=bus,
                p_nom=(size := rng.uniform(30, 150)),
                p_max_pu=profile(0.5, 1),
                marginal_cost=profile(-5, 80),
                **maybe(0.4, p_min_pu=profile(-0.1, 0.2)),
                **maybe(0.6 * (seed % 2), marginal_cost_quadratic=profile(0.01, 0.2)),
                **maybe(0.5, ramp_limit_up=rng.uniform(0.2, 0.4)),
                **maybe(0.5, ramp_limit_down=rng.uniform(0.2, 0.4)),
                **maybe(0.4, p_init=rng.uniform(0.1, 0.6) * size),
                **maybe(0.1, ramp_limit_start_up=0.5),
                **maybe(0.04, up_time_before=0),
                **maybe(0.2, p_set=sometimes(0.3 * size)),
                **maybe(0.15, sign=rng.choice([-1, 2])),
                **maybe(0.1, active=False),
            )
        for i in range(2):
            n.add(
                "StorageUnit",
                f"s{i}",
                bus=rng.choice(buses),
                p_nom=20,
                max_hours=rng.uniform(1, 4),
                state_of_charge_initial=rng.uniform(0, 20),
                cyclic_state_of_charge=rng.random() < 0.4,
                efficiency_store=rng.uniform(0.7, 1),
                efficiency_dispatch=rng.uniform(0.7, 1),
                **maybe(0.6, standing_loss=rng.uniform(0, 0.1)),
                **maybe(0.5, inflow=profile(0, 40), spill_cost=profile(0, 5) * rng.integers(2)),
                **maybe(0.5, marginal_cost=profile(0, 9)),
                **maybe(0.4, p_min_pu=profile(-1, -0.3), p_max_pu=profile(0.3, 1)),
                **maybe(0.2, state_of_charge_set=sometimes(15)),
                **maybe(0.1, active=False) if i else {},
            )
            n.add(
                "Store",
                f"s{i}",
                bus=rng.choice(buses),
                e_nom=50,
                e_initial=rng.uniform(0, 60),
                e_cyclic=rng.random() < 0.4,
                **maybe(0.6, standing_loss=rng.uniform(0, 0.1)),
                **maybe(0.5, marginal_cost=profile(0, 9)),
                **maybe(0.5, e_min_pu=profile(-0.3, 0.3), e_max_pu=profile(0.6, 1)),
                **maybe(0.2, e_set=sometimes(20)),
            )
        for i, (start, end) in enumerate([("a", "dc0"), ("dc2", "c"), ("low", "heat"), ("b", "low")]):
            n.add(
                "Link",
                f"k{i}",
                bus0=start,
                bus1=end,
                p_nom=rng.uniform(10, 60),
                efficiency=rng.uniform(2, 3) if end == "heat" else rng.uniform(0.8, 1),
                **maybe(0.6, p_min_pu=profile(-1, 0)),
                **maybe(0.5, p_max_pu=profile(0.5, 1), marginal_cost=profile(0, 4)),
                **maybe(0.15, p_set=sometimes(4)),
                **maybe(0.1, active=False) if i else {},
            )
    return n


def _add_grid(n, rng, maybe):
    n.add("Bus", ["a", "b", "c"], v_nom=380)
    n.add("Bus", ["low", "7"], v_nom=110)
    n.add("Bus", ["dc0", "dc1", "dc2"], v_nom=320, carrier="DC")
    n.add("Bus", "heat", carrier="heat")
    ends = ["a b", "b c", "c a", "b a", "low 7", "dc0 dc1", "dc1 dc2", "dc2 dc0"]
    for i, (start, end) in enumerate(map(str.split, ends)):
        typed = {"type": "Al/St 240/40 4-bundle 380.0", "length": rng.uniform(20, 200), "num_parallel": 2}
        n.add(
            "Line",
            str(i),
            bus0=start,
            bus1=end,
            s_nom=rng.uniform(10, 60),
            **maybe(0.4, **typed) or {"x": rng.uniform(5, 40), "r": rng.uniform(1, 9)},
            **maybe(0.4, s_max_pu=0.7),
            **maybe(0.2, v_ang_max=0.2),
            **maybe(0.15, active=False),
        )
    for i, (start, end) in enumerate([("a", "low"), ("c", "7")]):
        own = {"x": rng.uniform(0.05, 0.2), "s_nom": rng.uniform(30, 90), "tap_ratio": rng.uniform(0.9, 1.1)}
        own |= (
            maybe(0.5, phase_shift=rng.uniform(-2, 2)) | maybe(0.3, g=0.01, b=0.1) | maybe(0.3, v_ang_max=2)
        )
        typed = {"type": "160 MVA 380/110 kV", "tap_position": int(rng.integers(-5, 5))}
        n.add("Transformer", str(i), bus0=start, bus1=end, **maybe(0.3, **typed) or own)
    return list(n.c["Bus"].static.index)
