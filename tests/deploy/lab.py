"""Three hosts with a real sshd each, and a desk to launch from, each in a network namespace of its own.

lab3 admits only lab1, which is thus its jump host. lab2's port 23 forwards nothing.
"""

import contextlib
import secrets
import subprocess
from pathlib import Path

from tests.deploy.system import run
from tests.runs import eventually

HOSTS = ("lab1", "lab2", "lab3")
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate(("desk", *HOSTS), 1)}

SERVER = """
HostKey {folder}/host_key
AuthorizedKeysFile {folder}/key.pub
PidFile {folder}/{name}.pid
Port 22
Port 23
StrictModes no
UsePAM no
PermitRootLogin prohibit-password
AllowUsers root@{admitted}
SetEnv TMPDIR={folder}/{name}
Match LocalPort 23
    AllowTcpForwarding no
"""
CLIENT = """
Host lab3
    ProxyJump lab1
Host strict
    HostName {strict}
    Port 23
Host off
    HostName {strict}
    Port 24
Host *
    IdentityFile {folder}/key
    IdentitiesOnly yes
    IdentityAgent none
    UserKnownHostsFile {folder}/known_hosts
    HostKeyAlias lab
"""


class Lab:
    def __init__(self, folder):
        self.folder, self.config, self._prefix = folder, folder / "config", f"deeds{secrets.token_hex(3)}-"
        self._servers = {}

    def inside(self, name):
        return ["ip", "netns", "exec", self._prefix + name]

    def pids(self, name):
        return [int(pid) for pid in run("ip", "netns", "pids", self._prefix + name).split()]

    def processes(self, name):
        """Command lines by process id, but for the listening sshd and zombies."""
        found = {}
        for pid in set(self.pids(name)) - {getattr(self._servers.get(name), "pid", None)}:
            with contextlib.suppress(OSError):
                found[pid] = Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
        return {pid: line for pid, line in found.items() if line}

    def files(self, name):
        return sorted(file.name for file in (self.folder / name).glob("*/*"))

    def is_clean(self):
        return not any(self.processes(name) or any((self.folder / name).iterdir()) for name in ADDRESSES)

    def set_link(self, name, state):
        run(*self.inside("desk"), "ip", "link", "set", name, state)

    @contextlib.contextmanager
    def running(self):
        with contextlib.ExitStack() as cleanup:
            for name in ADDRESSES:
                run("ip", "netns", "add", self._prefix + name)
                cleanup.callback(run, "ip", "netns", "delete", self._prefix + name)
                (self.folder / name).mkdir()
            self._wire()
            self._make_keys()
            Path("/run/sshd").mkdir(exist_ok=True)
            for name in HOSTS:
                self._servers[name] = server = cleanup.enter_context(self._serve(name))
                cleanup.callback(server.terminate)
            eventually(lambda: all((self.folder / f"{name}.pid").exists() for name in HOSTS))
            yield self

    def _wire(self):
        desk = [*self.inside("desk"), "ip"]
        run(*desk, "link", "add", "eth", "type", "bridge")
        for name in HOSTS:
            run(*desk, "link", "add", name, "type", "veth", "peer", "eth", "netns", self._prefix + name)
            run(*desk, "link", "set", name, "master", "eth", "up")
        for name, address in ADDRESSES.items():
            steps = f"link set lo up\naddress add {address}/24 dev eth\nlink set eth up\n"
            run(*self.inside(name), "ip", "-batch", "-", input=steps)

    def _make_keys(self):
        for name in ("key", "host_key"):
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.folder / name)
        (self.folder / "known_hosts").write_text("lab " + (self.folder / "host_key.pub").read_text())
        names = "".join(f"Host {name}\n    HostName {ADDRESSES[name]}\n" for name in HOSTS)
        self.config.write_text(names + CLIENT.format(folder=self.folder, strict=ADDRESSES["lab2"]))

    def _serve(self, name):
        config, admitted = self.folder / f"{name}.conf", ADDRESSES["lab1" if name == "lab3" else "desk"]
        config.write_text(SERVER.format(folder=self.folder, name=name, admitted=admitted))
        script = 'hostname "$0" && exec /usr/sbin/sshd -D -f "$1" -E "$1.log"'
        return subprocess.Popen([*self.inside(name), "unshare", "--uts", "sh", "-c", script, name, config])
