"""A row on standard output for each cycle of a live run, as it ends."""

from deeds.analysis.words import amount, counted, money, printable, seconds
from deeds.cases.model.problem import Problem
from deeds.cases.remarks import some
from deeds.launcher.live.records import Record
from deeds.launcher.live.terms import Terms

_ROW = "{:>5}  {:>9}  {:<9}  {:>15}  {:>19}  {:>6}  {:>8}  {}"
_HEADINGS = "cycle", "steps", "applied", "generation cost", "prices", "rounds", "time", ""
_SOURCES = {"plan": "plan", "deadline": "best yet", "last_plan": "last plan"}


class CycleTable:
    """A cycle that a surprise cuts short has a row for each part."""

    def __init__(self, problem: Problem, terms: Terms) -> None:
        self._deadline_s = terms.deadline_s
        self._opening = (
            f"{printable(problem.name)}: {counted(problem.horizon, 'step')}, "
            f"looking {terms.lookahead:,} ahead and applying {terms.apply:,}\n{_row(*_HEADINGS)}"
        )
        self._lines_out: tuple[str, ...] = ()

    def open(self) -> None:
        print(self._opening, flush=True)

    def skip(self, record: Record) -> None:
        """For one that an earlier run has shown."""
        self._lines_out = record.lines_out

    def show(self, record: Record) -> None:
        first, last = record.first + 1, record.first + record.steps
        prices = sorted(price for row in record.prices().values() for price in row)
        row = _row(
            record.cycle + 1,
            f"{first}-{last}" if last > first else first,
            "same plan" if record.kept else _SOURCES[record.source],
            money(record.generation_cost),
            " to ".join(dict.fromkeys(f"{round(price, 2) + 0.0:,.2f}" for price in prices[:1] + prices[-1:])),
            record.rounds,
            seconds(record.seconds),
            printable("; ".join(self._remarks(record))),
        )
        print(row, flush=True)
        self._lines_out = record.lines_out

    def _remarks(self, record: Record) -> list[str]:
        went = [line for line in record.lines_out if line not in self._lines_out]
        came = [line for line in self._lines_out if line not in record.lines_out]
        remarks = {
            f"line {some(went)} out": went,
            f"line {some(came)} back": came,
            f"{amount(record.shortage_mw)} MW missing or dumped": record.shortage_mw,
            f"overload of {amount(record.overload_mw)} MW": record.overload_mw,
            some([each["text"] for each in record.unmet], 1): record.unmet,
            "past the deadline": self._deadline_s and record.seconds > self._deadline_s,
        }
        causes = dict.fromkeys(recovery.cause for recovery in record.effort.recoveries)
        return [*(text for text, applies in remarks.items() if applies), *causes]


def _row(*cells: object) -> str:
    return _ROW.format(*cells).rstrip()
