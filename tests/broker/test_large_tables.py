import hashlib
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.unreliable_link import UnreliableLink
from deeds.cases.loading import load
from deeds.launcher.bundles import bus_file, read_bus_bundle
from deeds.launcher.splitting import make_bundles, write_bundles
from deeds.protocol.access import Address
from deeds.protocol.channel import Channel
from deeds.protocol.messages.tree import Vote
from deeds.protocol.session import parcel_of
from tests.runs import EXACT, logged, started

TABLE_MB = 100


def peak_mb(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_large_table_passes_a_slow_receiver_without_filling_the_broker(data, tmp_path):
    write_bundles(make_bundles(load(data / "ring4.json"), EXACT, Address("127.0.0.1"), timeout=600), tmp_path)
    table = np.arange(TABLE_MB * 10**6 // 8).tobytes()

    def channel(bus, address):
        credentials = read_bus_bundle(tmp_path / bus_file(bus)).credentials
        joined = Channel(replace(credentials, terms=replace(credentials.terms, broker=address)), print)
        joined.begin()
        return joined

    with started(
        "broker", tmp_path, "--listen", "127.0.0.1:0", "--log-format", "json", cwd=tmp_path
    ) as broker:
        address = Address.parse(logged(broker, "listening")["address"])
        with UnreliableLink(address) as slow, UnreliableLink(address) as fast, ThreadPoolExecutor() as pool:
            sender, receiver, before = channel(1, fast.address), channel(2, slow.address), peak_mb(broker.pid)
            slow.stall(1.5)
            sending = pool.submit(sender.send, 2, parcel_of(1, Vote(agree=True, prune=True), table, 0.0))
            arrived = receiver.receive()[1].body
            sending.result()
            sender.close()
            receiver.close()
        assert peak_mb(broker.pid) - before < TABLE_MB / 5
    assert hashlib.sha256(arrived).digest() == hashlib.sha256(table).digest()
