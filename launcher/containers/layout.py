"""Where things are inside a container. Stored deployments name these paths, so they must not change."""

from pathlib import Path

USER = 10001
"""As in the Dockerfile."""
PROBLEM = Path("/problem.json")
CHANGES = Path("/changes.json")
"""In a live deployment: the actuals and events."""
FEEDS = Path("/feeds")
"""A container has the folders of its own buses under this."""
NETWORK_TABLE = Path("/network.csv")
"""Only in a deployment that has one."""
BUNDLES = Path("/bundles")
"""The split container has every other's volume under this."""
BUNDLE = Path("/bundle/bundle.json")
JOURNAL = Path("/bundle/journal")
"""On the broker's volume, which outlasts its container."""
SECRET = Path("/run/secrets/bundle.json")
"""In a Swarm, this stands in for BUNDLE."""
RESULTS = Path("/results")
RESULT = "result.json"
PREVIOUS = "previous-"
"""Goes before the name of each file of the last run, when another starts."""
TRACE_FLAG = "--trace="
"""In the commands of the broker, which writes that file, and of split, which renames the last."""
OWNER = Path("/owner")
"""Any file of the user's, which shows to whom results belong."""
BROKER = "broker"
"""The service, and so its host name."""
