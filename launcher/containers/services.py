"""The text of a Compose file, and of a Swarm's stack file."""

from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import yaml

from deeds.agents.algorithms import BUILT_IN
from deeds.analysis.words import counted, printable
from deeds.cases.live.changes import Changes
from deeds.cases.model.problem import Problem
from deeds.launcher.containers import layout
from deeds.launcher.containers.layout import BROKER
from deeds.protocol.network_model import LinkDelay

FORMAT = "deeds-deployment/1"
HEADING = f"# {FORMAT}"
COMPOSE_FILE, STACK_FILE = "docker-compose.yml", "docker-stack.yml"
PROBLEM_FILE, SECRETS, RESULTS = "compose/problem.json", "compose/secrets", "results"
NETWORK_FILE = "compose/network.csv"
CHANGES_FILE = "compose/changes.json"
BASE_IMAGE = "python:3.11-slim"
BUSES_PER_NETWORK = 200
"""An overlay network has 254 addresses, and a Linux bridge 1,023 ports."""

Mapping = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each tuple holds the flags of the command of that name."""

    problem: Problem
    split: tuple[str, ...] = ()
    broker: tuple[str, ...] = ()
    agent: tuple[str, ...] = ()
    restarts: int
    gpus: int = 0
    processes: int | None = None
    changes: Changes | None = None
    """Of a live run."""
    feeds: dict[str, list[str]] = field(default_factory=dict)
    """By service: the folders of its buses' owners, from the deployment's."""
    network_table: tuple[LinkDelay, ...] | None = None
    algorithm: str = BUILT_IN[0]

    @property
    def image(self) -> str:
        package = "" if self.algorithm in BUILT_IN else f"-{self.algorithm}"
        return f"deeds-dispatch:{version('deeds-dispatch')}{'-cuda' if self.gpus else ''}{package}"

    @property
    def agents(self) -> list[str]:
        """The names of their services, which are those of their bundles."""
        if self.processes:
            return [f"area-{n + 1}" for n in range(min(self.processes, len(self.problem.buses)))]
        return [f"bus-{bus}" for bus in self.problem.buses]

    def network(self, position: int) -> str:
        return f"grid-{position // BUSES_PER_NETWORK + 1}"

    @property
    def networks(self) -> list[str]:
        return list(dict.fromkeys(map(self.network, range(len(self.agents)))))


def compose_file(plan: Plan) -> str:
    """A first container splits the problem and makes the keys, so the host needs nothing but Docker."""
    # Never a pull: no registry has this image, or else a stranger's.
    common = _confined(plan) | {"pull_policy": "never", "tmpfs": ["/tmp"]}
    restart = {"restart": f"on-failure:{plan.restarts}"} if plan.restarts else {}
    after_split = {"split": {"condition": "service_completed_successfully"}}
    arguments = {"BASE_IMAGE": f"${{DEEDS_BASE_IMAGE:-{BASE_IMAGE}}}"}
    split: Mapping = common | {
        "build": {"context": ".", "args": arguments | ({"EXTRAS": "cuda"} if plan.gpus else {})},
        "pull_policy": "build",
        "command": _command("split", plan.split),
        "cap_add": ["CHOWN", "DAC_OVERRIDE"],
        "network_mode": "none",
        "volumes": [
            f"./{PROBLEM_FILE}:{layout.PROBLEM}:ro",
            *([f"./{NETWORK_FILE}:{layout.NETWORK_TABLE}:ro"] if plan.network_table else []),
            *_result_mounts(COMPOSE_FILE),
            *(f"{name}:{layout.BUNDLES / name}" for name in (BROKER, *plan.agents)),
        ],
    }
    if plan.changes is not None:
        split["volumes"].append(f"./{CHANGES_FILE}:{layout.CHANGES}:ro")
    broker: Mapping = common | restart | _broker(plan, COMPOSE_FILE) | {"depends_on": after_split}
    broker["volumes"].append(f"{BROKER}:{layout.BUNDLE.parent}")
    services = {"split": split, BROKER: broker}
    agent = common | restart | {"command": ["agent", *plan.agent], "security_opt": ["no-new-privileges:true"]}
    agent["depends_on"] = after_split | {BROKER: {"condition": "service_started"}}
    for position, name in enumerate(plan.agents):
        services[name] = _bus(plan, position, name, agent) | {"volumes": [f"{name}:{layout.BUNDLE.parent}"]}
        for folder in plan.feeds.get(name, ()):
            services[name]["volumes"].append(f"./{folder}:{layout.FEEDS / folder.rpartition('/')[2]}")
        if plan.gpus:
            device = {"driver": "nvidia", "device_ids": [str(position % plan.gpus)], "capabilities": ["gpu"]}
            services[name]["deploy"] = {"resources": {"reservations": {"devices": [device]}}}
    content = {
        "x-bus": agent,
        "services": services,
        "networks": {name: {"internal": True} for name in plan.networks},
        "volumes": {name: {} for name in (BROKER, *plan.agents)},
    }
    return _text(plan, "docker compose up", content)


def stack_file(plan: Plan, run: str) -> str:
    """A Swarm has no shared volumes, so bundles go as secrets. These never change, so each names its run."""
    policy = {"condition": "on-failure", "delay": "1s", "max_attempts": plan.restarts}
    deploy: Mapping = {
        "endpoint_mode": "dnsrr",
        "restart_policy": policy if plan.restarts else {"condition": "none"},
    }
    scratch = {"type": "tmpfs", "target": "/tmp"}

    def secret(name: str) -> Mapping:
        owner = {"uid": str(layout.USER), "gid": str(layout.USER), "mode": 0o400}
        return {"secrets": [{"source": f"{name}-{run}", "target": layout.SECRET.name, **owner}]}

    broker = _confined(plan) | _broker(plan, STACK_FILE) | secret(BROKER)
    broker["volumes"].append(scratch)
    broker["deploy"] = deploy | {"placement": {"constraints": ["${DEEDS_BROKER_NODE:-node.role==manager}"]}}
    agent = _confined(plan) | {"command": ["agent", *plan.agent], "volumes": [scratch], "deploy": deploy}
    if plan.gpus:
        share = {"discrete_resource_spec": {"kind": "gpu", "value": 1}}
        agent["deploy"] = deploy | {"resources": {"reservations": {"generic_resources": [share]}}}
    services = {BROKER: broker}
    for position, name in enumerate(plan.agents):
        services[name] = _bus(plan, position, name, agent) | secret(name)
        if plan.gpus:
            services[name]["environment"] = {
                "NVIDIA_VISIBLE_DEVICES": str(position % plan.gpus),
                "NVIDIA_DRIVER_CAPABILITIES": "compute,utility",
            }
    content = {
        "version": "3.8",
        "x-bus": agent,
        "services": services,
        "networks": {name: {"driver": "overlay", "internal": True} for name in plan.networks},
        "secrets": {f"{name}-{run}": {"file": f"./{SECRETS}/{name}.json"} for name in services},
    }
    return _text(plan, f"docker stack deploy -c {STACK_FILE} deeds", content)


def _confined(plan: Plan) -> Mapping:
    return {
        "image": f"${{DEEDS_IMAGE:-{plan.image}}}",
        "user": f"{layout.USER}:{layout.USER}",
        "read_only": True,
        "cap_drop": ["ALL"],
    }


def _broker(plan: Plan, own_file: str) -> Mapping:
    return {
        "hostname": BROKER,
        "command": _command("broker", plan.broker),
        "cap_add": ["CHOWN"],
        "networks": plan.networks,
        "volumes": _result_mounts(own_file),
    }


def _result_mounts(own_file: str) -> list[str]:
    return [f"./{RESULTS}:{layout.RESULTS}", f"./{own_file}:{layout.OWNER}:ro"]


def _command(name: str, flags: tuple[str, ...]) -> list[str]:
    """Compose would take a `$` for a variable."""
    return [name, *(flag.replace("$", "$$") for flag in flags)]


def _bus(plan: Plan, position: int, name: str, agent: Mapping) -> Mapping:
    return {_MERGE: agent, "hostname": name, "networks": [plan.network(position)]}


class _Merge:
    """YAML's `<<` key."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        """Only what the buses share is written once, and it alone has their command."""
        return not (isinstance(data, dict) and data.get("command", [None])[0] == "agent")

    def generate_anchor(self, node: yaml.Node) -> str:
        return "bus"

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        is_short = all(isinstance(word, str) for word in data) and sum(map(len, data)) < 70
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_short)


_MERGE: Any = _Merge()
_Dumper.add_representer(_Merge, lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:merge", "<<"))
_Dumper.add_representer(list, _Dumper.represent_list)


def _text(plan: Plan, command: str, content: Mapping) -> str:
    subject = f"{printable(plan.problem.name)}, {counted(len(plan.problem.buses), 'bus')}"
    return (
        f"{HEADING}, written by `deeds compose`: {subject}.\n"
        f"# Start it with `{command}`. The result goes to {RESULTS}/.\n"
        + yaml.dump(content, Dumper=_Dumper, sort_keys=False, width=110)
    )
