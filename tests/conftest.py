import os
import signal
from pathlib import Path

# Agents keep BLAS to one thread; in-process networks should compute as they do.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.reference import HELD, best_known, default_folder, matching

NOT_HELD = "needs reference problems that the project may not hold; set DEEDS_REFERENCE to their folder"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    return Path(__file__).with_name("data")


@pytest.fixture(scope="session")
def problems():
    """The folder of the reference problems that the project holds."""
    return HELD


@pytest.fixture(scope="session")
def reference():
    """The folder of all the reference problems, with those that the project may not hold."""
    return default_folder() or pytest.skip(NOT_HELD)


@pytest.fixture(scope="session")
def reference_problem():
    """From a name such as "days/day30-1" to its file and its entry in best.json. Skips if it is not here."""

    def find(name):
        (path,) = matching(name, default_folder()) or pytest.skip(NOT_HELD)
        return path, best_known(str(path))

    return find


def pytest_collection_modifyitems(items):
    """Deployments take longest, so they start first and the other tests fill in beside them."""
    items.sort(key=lambda item: item.path.parent.name != "deploy")


def pytest_runtest_setup(item):
    # A run in the background inherits an ignored Ctrl-C, and an agent run in this process leaves a fatal one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if item.get_closest_marker("system") and os.environ.get("DEEDS_SYSTEM_TESTS") != "1":
        pytest.skip("needs Docker, root or system packages; set DEEDS_SYSTEM_TESTS=1 to run it")


def pytest_sessionfinish(session):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if skipped and os.environ.get("DEEDS_NO_SKIPS") == "1":
        print(f"\n{len(skipped)} skipped, and DEEDS_NO_SKIPS=1 makes a skip a failure")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
