"""Two ways to run child processes: new interpreters, which work everywhere, and forks, which are quick."""

import contextlib
import gc
import json
import os
import queue
import select
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Sequence
from dataclasses import asdict
from typing import NoReturn, Protocol

from deeds.broker.open_files import reserve_files
from deeds.cases.errors import InputError
from deeds.launcher.environment import child_environment, python_module, set_aside
from deeds.launcher.roles import BrokerRole, Role, run_role
from deeds.protocol.logs import log


class Children(Protocol):
    def start(self, roles: Sequence[Role]) -> list[int]:
        """Returns the process ids."""

    def wait(self) -> tuple[int, int] | None:
        """The next child to end and its status, negative for a signal. None once the lifeline has closed."""

    def end_all(self) -> None: ...


def children(lifeline: int | None) -> Children:
    """Only Linux forks: macOS's system libraries do not survive it, and Windows cannot."""
    method = os.environ.get("DEEDS_START") or ("fork" if sys.platform == "linux" else "spawn")
    if method not in ("fork", "spawn"):
        raise InputError(f"DEEDS_START must be fork or spawn, not {method!r}")
    return Forked(lifeline) if method == "fork" else Spawned(lifeline)


class Spawned:
    def __init__(self, lifeline: int | None) -> None:
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        self._ended: queue.Queue[tuple[int, int] | None] = queue.Queue()
        if lifeline is not None:
            threading.Thread(target=self._watch, args=(set_aside(lifeline),), daemon=True).start()

    def start(self, roles: Sequence[Role]) -> list[int]:
        reserve_files(len(self._running) + len(roles))
        return [self._spawn(role) for role in roles]

    def _spawn(self, role: Role) -> int:
        listener = role.listener if isinstance(role, BrokerRole) else None
        child = subprocess.Popen(
            python_module("deeds.launcher.roles", json.dumps([asdict(role), log.level, log.form])),
            # A pipe each: on Windows, one child's blocked read of a shared pipe hangs the others' start.
            stdin=subprocess.PIPE,
            env=child_environment(),
            pass_fds=() if listener is None else (listener,),
        )
        self._running[child.pid] = child
        threading.Thread(target=self._await, args=(child,), daemon=True).start()
        return child.pid

    def _await(self, child: subprocess.Popen[bytes]) -> None:
        status = child.wait()
        assert child.stdin
        child.stdin.close()
        self._ended.put((child.pid, status))

    def wait(self) -> tuple[int, int] | None:
        while True:
            with contextlib.suppress(queue.Empty):  # Without a timeout, Windows would not pass on Ctrl-C.
                return self._ended.get(timeout=0.5)

    def end_all(self) -> None:
        for child in self._running.values():
            child.kill()
        for child in self._running.values():
            child.wait()

    def _watch(self, lifeline: int) -> None:
        while os.read(lifeline, 4096):
            pass
        self._ended.put(None)


class Forked:
    """This process must have no threads and no ZeroMQ context, and must never have read a bundle."""

    def __init__(self, lifeline: int | None) -> None:
        self._lifelines = [] if lifeline is None else [lifeline]
        self._running: list[int] = []
        self._their_lifeline, self._our_end = os.pipe()
        self._woken, waker = os.pipe()
        os.set_blocking(waker, False)
        signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        log.preload()
        # The collector writes to every object that it visits, which would copy the shared pages.
        gc.freeze()

    def start(self, roles: Sequence[Role]) -> list[int]:
        """Each page that this process writes between two forks is copied, so it does little else."""
        before = len(self._running)
        # Until the child has its own handlers, a signal would run ours in it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
        try:
            for role in roles:
                self._running.append(os.fork() or self._become(role))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return self._running[before:]

    def _become(self, role: Role) -> NoReturn:
        status = 1
        try:
            os.close(self._our_end)
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGTERM,))
            gc.enable()
            status = run_role(role, self._their_lifeline)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    def wait(self) -> tuple[int, int] | None:
        while True:
            pid, status = os.waitpid(-1, os.WNOHANG) if self._running else (0, 0)
            if pid in self._running:
                self._running.remove(pid)
                return pid, os.waitstatus_to_exitcode(status)
            if pid:
                continue
            for ready in select.select([self._woken, *self._lifelines], [], [])[0]:
                if not os.read(ready, 4096):
                    return None

    def end_all(self) -> None:
        for pid in self._running:
            os.kill(pid, signal.SIGKILL)
        while self._running:
            os.waitpid(self._running.pop(), 0)
