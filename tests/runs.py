"""Real runs for tests: as commands, or with the broker and the agents as threads of the test."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import zmq

from deeds.agents.settings import Settings
from deeds.agents.shell import serve
from deeds.broker.configuration import BrokerError
from deeds.broker.server import Broker
from deeds.launcher.bundles import BROKER_FILE, bus_file, read_broker_bundle, read_bus_bundle
from deeds.launcher.gather import gather
from deeds.launcher.splitting import make_bundles, write_bundles
from deeds.protocol.access import Address

DEEDS = [sys.executable, "-P", "-m", "deeds.launcher.cli"]
EXACT = Settings(algorithm="deeds")
PATIENCE_S = 120


def deeds(*words, **options):
    command = [*DEEDS, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False, **options)


@contextlib.contextmanager
def started(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*DEEDS, *map(str, words)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def logged(process, event):
    """The next JSON log line of this kind."""
    for line in process.stderr:
        if line.startswith("{") and (entry := json.loads(line))["event"] == event:
            return entry
    raise AssertionError(f"the process ended without logging {event!r}")


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.01)
    return value


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return Address(*listener.getsockname())


def is_alive(pid):
    """A zombie is not: an orphan stays one for ever where the first process reaps nothing."""
    try:
        os.kill(pid, 0)
        return (
            not Path("/proc").exists() or Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        )
    except (ProcessLookupError, FileNotFoundError):
        return False


class Threaded:
    """The broker starts at once. `join` starts agents, and `finish` starts the rest and gives the result."""

    def __init__(self, problem, folder, settings=EXACT, trace=None, **terms):
        write_bundles(make_bundles(problem, settings, Address("127.0.0.1"), **terms), folder)
        self.bundle, self._folder = read_broker_bundle(folder / BROKER_FILE), folder
        self.broker = Broker(self.bundle.configuration, Address("127.0.0.1", 0), trace=trace)
        self.stops, self.interruptions, self._threads = {}, {}, {}
        self._outcome = None
        self._start("broker", self._relay)

    def _start(self, name, work):
        self._threads[name] = threading.Thread(target=work, daemon=True)
        self._threads[name].start()

    def _relay(self):
        try:
            self._outcome = self.broker.run()
            self.broker.stop()
        except BrokerError as error:
            self._outcome = error
            self.broker.stop(error.status, str(error))

    def credentials(self, bus):
        credentials = read_bus_bundle(self._folder / bus_file(bus)).credentials
        return replace(credentials, terms=replace(credentials.terms, broker=self.broker.address))

    def join(self, *buses):
        for bus in buses:
            self._start(bus, lambda bus=bus: self._serve(bus))

    def _serve(self, bus):
        bundle = read_bus_bundle(self._folder / bus_file(bus))
        self.stops[bus] = serve(
            bundle.area,
            bundle.settings,
            self.credentials(bus),
            0,
            lambda why: self.interruptions.update({bus: why}),
        )

    def finish(self, without=()):
        self.join(*(bus for bus in self.bundle.network.buses if bus not in (*self._threads, *without)))
        for thread in self._threads.values():
            thread.join(PATIENCE_S)
            assert not thread.is_alive()
        if isinstance(self._outcome, BrokerError):
            raise self._outcome
        return gather(self.bundle.network, self.bundle.settings, self._outcome, time.time())


@contextlib.contextmanager
def bare_socket(credentials, route=None):
    """A peer with these credentials that sends whatever the test likes."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo, peer.routing_id = 0, 1000 * PATIENCE_S, route or b"t" + os.urandom(15)
        secret = credentials.secret_key.encode()
        if credentials.terms.encrypted:
            peer.curve_serverkey = credentials.broker_key.encode()
            peer.curve_publickey, peer.curve_secretkey = zmq.curve_public(secret), secret
        else:
            peer.plain_username, peer.plain_password = b"bus", secret
        peer.connect(f"tcp://{credentials.terms.broker}")
        yield peer
