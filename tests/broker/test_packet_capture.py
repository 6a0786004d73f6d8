"""The meter against tcpdump. With -s, it prints the figures in docs/messages.md."""

import re
import signal
import socket
import subprocess
import sys

import pytest

from deeds.agents.settings import Settings
from deeds.cases.loading import load
from deeds.launcher.local import LocalRun
from tests.runs import eventually

# Both directions of a connection: ZMTP's greetings, then the commands of PLAIN or of CURVE.
HANDSHAKE_BYTES = {False: 128 + 53 + 10 + 62 + 43, True: 128 + 202 + 170 + 317 + 67}


@pytest.mark.system
@pytest.mark.skipif(sys.platform != "linux", reason="captures on Linux's loopback")
@pytest.mark.parametrize("encrypted", [False, True])
def test_the_wire_bytes_are_what_tcp_carried(encrypted, tmp_path):
    capture = tmp_path / "capture.txt"
    with LocalRun(load("ieee14"), Settings(algorithm="r-deeds")) as run, capture.open("w") as output:
        port = run.address.port
        command = ["tcpdump", "-i", "lo", "-n", "-l", "-s", "128", "-B", "16384", "port", str(port)]
        with subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as tcpdump:
            try:
                assert any("listening on" in line for line in tcpdump.stderr)
                traffic = run.solve(encrypted=encrypted).messages
                with socket.socket(type=socket.SOCK_DGRAM) as marker:
                    marker.bind((run.address.host, port))
                    marker.sendto(b"end", marker.getsockname())
                eventually(lambda: "UDP" in capture.read_text())
            finally:
                tcpdump.send_signal(signal.SIGINT)
    # A direction's highest sequence number counts each byte once, even if TCP sent it twice.
    reached = {}
    for direction, end in re.findall(r"IP (\S+ > \S+): .*?seq \d+:(\d+)", capture.read_text()):
        reached[direction] = max(reached.get(direction, 0), int(end) - 1)
    parts = [traffic["wire_bytes"], traffic["control"]["wire_bytes"], traffic["heartbeats"]["wire_bytes"]]
    captured, metered = sum(reached.values()), sum(parts) + 14 * HANDSHAKE_BYTES[encrypted]
    print(f"\nencrypted {encrypted}: payload {traffic['bytes']}, wire {parts}, captured {captured}")
    assert len(reached) == 2 * 14
    # A last heartbeat or two may be on its way as the run ends.
    assert captured == pytest.approx(metered, abs=14 * 100)
    print("difference", captured - metered)
