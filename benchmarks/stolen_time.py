"""How much CPU time a virtual machine's host kept from it, which lengthens every wall time."""

from pathlib import Path

WORTH_SAYING = 0.02


def cpu_ticks() -> tuple[int, int]:
    """Stolen, and wanted in all, since the machine started. Zeros where Linux does not say."""
    try:
        user, nice, system, _, _, hard, soft, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    except (OSError, ValueError):
        return 0, 0
    return stolen, user + nice + system + hard + soft + stolen


def stolen_since(before: tuple[int, int]) -> str:
    """A clause to end a machine's description with, or nothing."""
    stolen, wanted = (now - then for now, then in zip(cpu_ticks(), before, strict=True))
    share = stolen / max(wanted, 1)
    return f"; its host withheld {share:.0%} of the CPU time" if share >= WORTH_SAYING else ""
