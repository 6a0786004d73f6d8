"""Checks of a folder of CSV files, for what PyPSA would misread in silence or report without a place."""

import csv
from pathlib import Path

from deeds.cases.errors import InputError
from deeds.cases.remarks import notify, quoted, within

_SNAPSHOT_COLUMNS = ("snapshot", "objective", "stores", "generators", "weightings")
_WITH_PROFILES = ("generators", "loads", "lines", "transformers", "links", "storage_units", "stores")


def check_folder(folder: Path) -> None:
    snapshots = _rows(folder / "snapshots.csv") if (folder / "snapshots.csv").exists() else [[""], ["now"]]
    for heading in snapshots[0]:
        if heading not in _SNAPSHOT_COLUMNS and (meant := heading.strip().lower()) in _SNAPSHOT_COLUMNS:
            raise InputError(f"snapshots.csv: PyPSA would ignore {quoted(heading)}; head it {meant!r}")
    labels = [[row[: i + 1][-1] for row in snapshots[1:]] for i in range(len(snapshots[0]))]
    labels.append([str(i) for i in range(len(snapshots) - 1)])
    for path in sorted(folder.glob("*.csv")):
        kind, *attribute = path.stem.split("-")
        if kind not in ("buses", *_WITH_PROFILES):
            continue
        if attribute[-1:] == ["pw"]:
            raise InputError(f"{path.name}: piecewise curves would change the answer and are not modelled")
        rows = _rows(path)
        if not attribute and "name" in rows[0][1:] and rows[0][0].strip():
            notify(f"{path.name}: as in PyPSA, the names are those in the first column, and not under 'name'")
        if len(attribute) != 1:
            continue
        if len(rows) != len(snapshots):
            raise InputError(f"{path.name} has {len(rows) - 1:,} rows for {len(snapshots) - 1:,} snapshots")
        if [row[0] for row in rows[1:]] not in labels:
            notify(f"{path.name}: its first column is not the snapshots; as in PyPSA, rows count by position")


def _rows(path: Path) -> list[list[str]]:
    """The header, and the first few cells of each row."""
    with within(path.name), path.open(encoding="utf-8-sig", newline="") as file:
        try:
            rows = [
                row[: len(_SNAPSHOT_COLUMNS) + 3] if number else row
                for number, row in enumerate(csv.reader(file))
                if "".join(row).strip() or row[1:]
            ]
        except UnicodeDecodeError:
            raise InputError("PyPSA reads only UTF-8; save it as that") from None
        except csv.Error as error:
            raise InputError(f"this is not a CSV table: {error}") from None
        if not rows:
            raise InputError("it is empty")
        if len(rows[0]) == 1 and set(rows[0][0]) & {";", "\t"}:
            raise InputError("PyPSA reads only commas between cells, and a decimal point; save it with those")
    return rows
