import os
from pathlib import Path

# Agents keep BLAS to one thread; in-process networks should compute as they do.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of problems that the project holds."""
    return Path(__file__).with_name("data")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference problems, some of which the project may not hold."""
    folder = Path(os.environ.get("DEEDS_REFERENCE", Path(__file__).parents[2] / "shared" / "reference"))
    if not (folder / "best.json").exists():
        pytest.skip("needs the reference problems; set DEEDS_REFERENCE to their folder")
    return folder


def pytest_collection_modifyitems(items):
    """Deployments take longest, so they start first and the other tests fill in beside them."""
    items.sort(key=lambda item: item.path.parent.name != "deploy")


def pytest_runtest_setup(item):
    if item.get_closest_marker("system") and os.environ.get("DEEDS_SYSTEM_TESTS") != "1":
        pytest.skip("needs Docker, root or system packages; set DEEDS_SYSTEM_TESTS=1 to run it")


def pytest_sessionfinish(session):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if skipped and os.environ.get("DEEDS_NO_SKIPS") == "1":
        print(f"\n{len(skipped)} skipped, and DEEDS_NO_SKIPS=1 makes a skip a failure")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
