"""Cuts a problem into bundles, with fresh keys."""

import secrets
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import zmq

from deeds.agents.algorithms import ALGORITHMS
from deeds.agents.settings import Settings
from deeds.agents.support import require_support
from deeds.broker.configuration import Member, RunConfiguration
from deeds.cases.areas import areas
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.model.problem import Problem
from deeds.cases.split import public_part
from deeds.cases.view import AreaView
from deeds.launcher.bundles import BROKER_FILE, AgentBundle, AreaBundle, BrokerBundle, BusBundle
from deeds.launcher.views import views_for
from deeds.protocol.access import DEFAULT_TIMEOUT_S, Address, Credentials, Terms


def make_bundles(
    problem: Problem,
    settings: Settings,
    broker: Address,
    *,
    timeout: float = DEFAULT_TIMEOUT_S,
    encrypted: bool = True,
    processes: int | None = None,
) -> Iterator[tuple[str, str]]:
    """Each bundle's file name and text, the broker's first. `broker` is where the agents will look for it."""
    return as_files(*cut(problem, settings, broker, timeout, encrypted, processes))


def as_files(broker: BrokerBundle, agents: list[AgentBundle]) -> Iterator[tuple[str, str]]:
    yield BROKER_FILE, broker.to_json()
    for bundle in agents:
        yield f"{bundle.name}.json", bundle.to_json()


def cut(
    problem: Problem,
    settings: Settings,
    broker: Address,
    timeout: float,
    encrypted: bool,
    processes: int | None = None,
    pinned: Sequence[Collection[int]] = (),
) -> tuple[BrokerBundle, list[AgentBundle]]:
    """Without `processes`, each bus has a bundle of its own. `pinned` is as in `areas`."""
    try:
        terms = Terms(run=secrets.token_hex(8), broker=broker, timeout_s=timeout, encrypted=encrypted)
    except ValueError as error:
        raise InputError(str(error)) from None
    require_support(problem, settings.algorithm)
    broker_key, broker_secret = _key_pair()
    views = views_for(settings.algorithm, problem)
    members: list[Member] = []
    agents: list[AgentBundle] = []
    # Along the tree that the algorithm's rounds follow.
    depth_first = ALGORITHMS[settings.algorithm].needs_grid
    grouped = areas(views, processes, pinned, depth_first=depth_first) if processes else None
    for number, area in enumerate(grouped or (AreaView((view,)) for view in views.values()), 1):
        (key, secret), first = _key_pair(), area.buses[0]
        members += [Member(v.bus, key, v.neighbours, number if processes else None) for v in area.buses]
        credentials = Credentials(terms=terms, bus=first.bus, secret_key=secret, broker_key=broker_key)
        agents.append(
            AreaBundle(credentials, settings, area, number)
            if processes
            else BusBundle(credentials, settings, first)
        )
    configuration = RunConfiguration(terms=terms, secret_key=broker_secret, members=tuple(members))
    return BrokerBundle(configuration, settings, public_part(problem)), agents


def write_bundles(bundles: Iterator[tuple[str, str]], folder: Path) -> None:
    """Each file is readable by its owner alone, and so is the folder if it is new."""
    for name, text in bundles:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
        write_atomically(folder / name, text, private=True)


def _key_pair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()
