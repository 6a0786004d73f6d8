"""The tables of fields in docs/formats.md. `python -m tests.cases.reference_tables` rewrites them."""

import math
import re
from pathlib import Path

from deeds.cases.model.declaration import declared
from deeds.cases.model.problem import Problem

PAGE = Path(__file__).parents[2] / "docs" / "formats.md"
GENERATED = re.compile(
    r"(?<=<!-- generated from cases/model -->\n).*(?=<!-- end of generated -->)", re.DOTALL
)


def default(field):
    if field.absent or field.required:
        return field.absent or "required"
    if isinstance(field.default, bool | str):
        return f"`{str(field.default).lower()}`"
    words = {None: "none", (): "none", math.inf: "unlimited", -math.inf: "unlimited"}
    return words.get(field.default) or f"{field.default:g}"


def table(title, owner, since=1):
    rows = [(title, "meaning", "unit", "per step", "default"), ("---",) * 5]
    for field in declared(owner):
        name = f"`{field.key}`" + (" †" if field.since > since else "")
        steps = {"": "", "always": "yes", "may": "yes" if since > 1 else "yes †"}[field.per_step]
        rows.append((name, field.meaning, field.unit, steps, default(field)))
    return "".join(f"| {' | '.join(row)} |\n".replace("|  |", "| |").replace("|  |", "| |") for row in rows)


def current_page():
    parts = (table(f"`{f.key}[]`", f.part, f.since) for f in declared(Problem) if f.part)
    tables = "\n".join(["", table("field", Problem), *parts, ""])
    page, count = GENERATED.subn(lambda _: tables, PAGE.read_text(encoding="utf-8"))
    assert count == 1
    return page


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
