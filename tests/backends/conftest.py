import pytest

from deeds.agents.backends import choice
from deeds.agents.backends.cuda import device
from tests.backends.fake_cupy import Emulator, FakeCupy


@pytest.fixture(scope="session")
def emulator(tmp_path_factory):
    with Emulator(tmp_path_factory.mktemp("cuda")) as running:
        yield running


@pytest.fixture
def cupy(emulator, monkeypatch):
    """A machine with three emulated GPUs."""
    fake = FakeCupy(emulator, devices=3)
    monkeypatch.setattr(device, "load_cupy", lambda: fake)
    monkeypatch.setattr(choice, "_cuda_lack", lambda: None)
    monkeypatch.setattr(choice, "_device_lack", lambda: None)
    return fake
