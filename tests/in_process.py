"""A run through the in-process transport, with the buses' own reports and before any check."""

from collections import Counter
from dataclasses import dataclass, field

from deeds.agents.settings import Settings
from deeds.cases.split import split
from deeds.launcher.in_process import exchange
from deeds.protocol.codec import decode, encode
from deeds.protocol.messages.reports import Report
from deeds.protocol.session import parcel_of


@dataclass
class Run:
    reports: dict = field(default_factory=dict)
    counts: Counter = field(default_factory=Counter)
    progress: list = field(default_factory=list)

    @property
    def verdicts(self):
        return [report.verdict for _, report in sorted(self.reports.items()) if report.verdict]

    @property
    def verdict(self):
        (only,) = self.verdicts
        return only

    @property
    def schedule(self):
        """In the layout of a result file."""
        reports = [report for _, report in sorted(self.reports.items())]
        return {
            kind: {name: mw.tolist() for report in reports for name, mw in getattr(report, kind).items()}
            for kind in ("generators", "loads")
        }


def run_in_process(problem, *, seed=0, wire=None, is_interrupted=lambda: False, **options):
    """`seed` shuffles the starts and deliveries. `wire(sender, receiver, message)` returns what arrives."""
    run = Run()

    def carry(receiver, parcel):
        if not wire:
            return parcel
        message = wire(parcel.sender, receiver, decode(parcel.name, parcel.body))
        return parcel_of(parcel.sender, message, encode(message), parcel.clock)

    hooks = {"seed": seed, "wire": carry, "is_interrupted": is_interrupted}
    for receiver, parcel in exchange(split(problem), Settings(**options), **hooks):
        if receiver != parcel.sender:
            run.counts[parcel.heading.decode()] += 1
        elif isinstance(message := decode(parcel.name, parcel.body), Report):
            run.reports[receiver] = message
        else:
            run.progress.append(message)
    return run
