"""Show this machine's back ends, devices and limits, and check and time each back end against NumPy."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from importlib.metadata import version

from deeds.agents.backends import cpu
from deeds.agents.backends.checkup import Job, fastest, identical, sample_jobs
from deeds.agents.backends.choice import choose_backend, lack
from deeds.agents.backends.cuda import device
from deeds.agents.backends.interface import Backend
from deeds.agents.settings import Settings
from deeds.cases import limits
from deeds.cases.errors import DeedsError
from deeds.launcher.machine import describe_machine
from deeds.protocol.frames import MAX_MESSAGE_BYTES

REPEATS = 3


def add_arguments(parser: ArgumentParser) -> None:
    """The command takes none."""


def run(arguments: Namespace) -> int:
    """Exits 1 if a back end that is present fails or differs from NumPy."""
    print(f"DEEDS {version('deeds-dispatch')} on {describe_machine()}\n\nBack ends")
    lacks = {name: lack(name) for name in ("native", "cuda")}
    _show("numpy", "ready")
    for name, reason in lacks.items():
        _show(name, f"not available: {reason}" if reason else f"ready ({_hardware(name)})")
    gpu = "" if lacks["cuda"] else ", and cuda for large tables"
    _show("auto", f"uses {'numpy' if lacks['native'] else 'native'}{gpu}")
    print("\nLimits")
    for name, text in _limits().items():
        _show(name, text)
    print(f"\nKernels against NumPy (best of {REPEATS})")
    backends = {name: choose_backend(name, 0) for name, reason in lacks.items() if not reason}
    sound = [_check(title, job, backends) for title, job in sample_jobs().items()]
    return 0 if all(sound) else 1


def _show(name: str, text: str) -> None:
    print(f"  {name:<22}{text}", flush=True)


def _hardware(backend: str) -> str:
    if backend == "cuda":
        return "; ".join(f"GPU {number}: {name}" for number, name in enumerate(device.device_names()))
    from deeds.agents.backends.dense.native import INSTRUCTION_SETS, WIDEST

    return INSTRUCTION_SETS[WIDEST]


def _limits() -> dict[str, str]:
    found = {
        "tables per agent": f"{Settings.memory_mb:,.0f} MB (--memory-mb)",
        "GPU memory per agent": f"{device.budget_mb():,.0f} MB ({device.BUDGET_VARIABLE})",
        "one message": f"{MAX_MESSAGE_BYTES // limits.MIB:,} MB",
        "one problem": f"{limits.BUSES:,} buses, {limits.HORIZON:,} steps",
    }
    if sys.platform != "win32":
        import resource

        ends = resource.getrlimit(resource.RLIMIT_NOFILE)
        soft, hard = ("unlimited" if end == resource.RLIM_INFINITY else f"{end:,}" for end in ends)
        found["open files"] = f"{soft}, can rise to {hard} (the broker needs one per bus)"
    return found


def _check(title: str, job: Job, backends: dict[str, Backend]) -> bool:
    reference_s, expected = fastest(partial(job, cpu.NUMPY), REPEATS)
    notes, sound = [f"numpy {1000 * reference_s:5.1f} ms"], True
    for name, backend in backends.items():
        try:
            seconds, result = fastest(partial(job, backend), REPEATS)
        except DeedsError as error:
            fault = f"FAILED: {error}"
        else:
            fault = "" if identical(result, expected) else "DIFFERS"
            fault = fault if backend.name == name else "FELL BACK to the CPU"
        notes.append(
            f"{name} " + (fault or f"{1000 * seconds:5.1f} ms ({reference_s / seconds:.1f}x), identical")
        )
        sound = sound and not fault
    _show(title, "   ".join(notes))
    return sound
