"""Cuts a problem into bundles, with fresh keys."""

import pickle
import secrets
from collections.abc import Iterator
from pathlib import Path

import zmq

from deeds.agents.settings import Settings
from deeds.agents.support import require_support
from deeds.broker.configuration import Member, RunConfiguration
from deeds.cases.errors import InputError
from deeds.cases.files import write_atomically
from deeds.cases.model.problem import Problem
from deeds.cases.split import public_part, split
from deeds.launcher.bundles import BROKER_FILE, BrokerBundle, BusBundle, bus_file, pickle_file
from deeds.protocol.access import DEFAULT_TIMEOUT_S, Address, Credentials, Terms


def make_bundles(
    problem: Problem,
    settings: Settings,
    broker: Address,
    *,
    timeout: float = DEFAULT_TIMEOUT_S,
    encrypted: bool = True,
) -> Iterator[tuple[str, str]]:
    """Each bundle's file name and text, the broker's first. `broker` is where the agents will look for it."""
    brokers, buses = _cut(problem, settings, broker, timeout, encrypted)
    yield BROKER_FILE, brokers.to_json()
    for bundle in buses:
        yield bus_file(bundle.view.bus), bundle.to_json()


def pickle_bundles(
    problem: Problem, settings: Settings, broker: Address, timeout: float, encrypted: bool
) -> Iterator[tuple[str, bytes]]:
    """For a local run: its buses are spared the time and the memory that checking a file takes."""
    brokers, buses = _cut(problem, settings, broker, timeout, encrypted)
    yield BROKER_FILE, brokers.to_json().encode()
    for bundle in buses:
        yield pickle_file(bundle.view.bus), pickle.dumps(tuple(bundle))


def _cut(
    problem: Problem, settings: Settings, broker: Address, timeout: float, encrypted: bool
) -> tuple[BrokerBundle, list[BusBundle]]:
    try:
        terms = Terms(run=secrets.token_hex(8), broker=broker, timeout_s=timeout, encrypted=encrypted)
    except ValueError as error:
        raise InputError(str(error)) from None
    require_support(problem, settings.algorithm)
    broker_key, broker_secret = _key_pair()
    members, buses = [], []
    for bus, view in split(problem).items():
        key, secret = _key_pair()
        members.append(Member(bus, key, view.neighbours))
        credentials = Credentials(terms=terms, bus=bus, secret_key=secret, broker_key=broker_key)
        buses.append(BusBundle(credentials, settings, view))
    configuration = RunConfiguration(terms=terms, secret_key=broker_secret, members=tuple(members))
    return BrokerBundle(configuration, settings, public_part(problem)), buses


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
