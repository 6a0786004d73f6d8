"""A Slurm cluster of one node, in a network namespace that has only loopback."""

import contextlib
import os
import secrets
import subprocess

from tests.deploy.system import run
from tests.runs import eventually

CONFIG = """
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=localhost CPUs=16
PartitionName=all Nodes=localhost Default=YES
"""


@contextlib.contextmanager
def cluster(folder):
    """Yields the words that go before a Slurm command."""
    name, config = f"deeds{secrets.token_hex(3)}-slurm", folder / "slurm.conf"
    config.write_text(CONFIG.format(folder=folder))
    # Nothing here uses cgroups, but slurmd loads a plug-in for them, and that of version 2 needs systemd.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "spool").mkdir()
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    named = ("unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "-")
    inside = ["ip", "netns", "exec", name, *named, "env", f"SLURM_CONF={config}"]
    with contextlib.ExitStack() as cleanup:

        def start(*words):
            daemon = cleanup.enter_context(subprocess.Popen([*inside, *words], stdin=subprocess.DEVNULL))
            cleanup.callback(daemon.terminate)

        run("ip", "netns", "add", name)
        cleanup.callback(run, "ip", "netns", "delete", name)
        # Slurm asks getaddrinfo for configured families only, and 127.0.0.1 does not count.
        run(*inside, "ip", "-batch", "-", input="link set lo up\naddress add 127.0.0.2/8 dev lo\n")
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("/usr/sbin/munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        eventually((folder / "munge.socket").exists)
        start("/usr/sbin/slurmctld", "-D")
        start("/usr/sbin/slurmd", "-D")
        eventually(lambda: "idle" in run(*inside, "sinfo", "--noheader", "--format=%T").split())
        cleanup.callback(eventually, lambda: not run(*inside, "squeue", "--noheader"))
        cleanup.callback(run, *inside, "scancel", "--partition=all")
        yield inside
