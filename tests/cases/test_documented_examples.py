import re
from pathlib import Path

from deeds.cases.loading import load
from tests.cases.reference_tables import PAGE, current_page

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_example_problems_load(saved):
    first, second = (load(saved("example.json", text)) for text in blocks("formats.md", "json"))
    assert (first.loads[0].p_min, second.storage[0].id) == ((14, 14), "battery")


def test_the_tables_of_fields_are_current():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "run python -m tests.cases.reference_tables"
