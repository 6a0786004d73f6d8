"""What runs on each host, for as long as its SSH session lasts.

It says `hello`, then obeys lines of JSON: `check`, and `run` with this host's bundles. The hello's first
field is the protocol version, and stays so in every release.
"""

import json
import signal
import socket
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from deeds.agents.backends.choice import require_backend
from deeds.cases.errors import InputError
from deeds.launcher.environment import child_environment, exit_on_termination, python_module
from deeds.launcher.events import announce
from deeds.protocol.access import Address
from deeds.protocol.frames import VERSION

CONNECT_S = 10


def versions() -> dict[str, str]:
    """Of what decides a schedule's last digits."""
    return {"DEEDS": version("deeds-dispatch"), "NumPy": version("numpy")}


def serve() -> int:
    exit_on_termination()
    signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
    announce("hello", VERSION, versions())
    for line in sys.stdin.buffer:
        match json.loads(line) if line.endswith(b"\n") else None:
            case ["check", backend, broker]:
                announce("checked", _fault(backend, broker))
            case ["run", bundles, flags]:
                return _run(bundles, flags)
    return 0


def _fault(backend: str, broker: str | None) -> str | None:
    try:
        require_backend(backend)
        if broker:
            address = Address.parse(broker)
            socket.create_connection((address.host.strip("[]"), address.port), CONNECT_S).close()
    except InputError as error:
        return str(error)
    except OSError as error:
        return f"it cannot reach {broker} ({error.strerror or error}); without --broker, SSH carries the run"
    return None


def _run(bundles: dict[str, str], flags: list[str]) -> int:
    """The agents take over standard input, and exit when it closes. Only then may their keys go."""
    try:
        with tempfile.TemporaryDirectory(prefix="deeds-") as folder:
            files = [Path(folder, Path(name).name) for name in bundles]
            for file, text in zip(files, bundles.values(), strict=True):
                file.write_text(text, encoding="utf-8")
            command = python_module(
                "deeds.launcher.cli", "agent", *map(str, files), "--exit-with-stdin", *flags
            )
            with subprocess.Popen(command, env=child_environment()) as agents:
                try:
                    status = agents.wait()
                finally:
                    agents.terminate()
    except OSError as error:
        raise InputError(f"cannot start the buses: {error}") from None
    return status if status >= 0 else 128 - status
