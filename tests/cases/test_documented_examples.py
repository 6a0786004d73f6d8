import re
from pathlib import Path

from deeds.cases.loading import load
from tests.cases.made_up_case import load_quietly

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_example_problem_loads(saved):
    [text] = blocks("formats.md", "json")
    assert load(saved("example.json", text)).loads[0].p_min == (14, 14)


def test_the_example_tables_fit_ieee14(saved):
    texts = zip(("forecast", "generators", "loads"), blocks("own-grids.md", "csv"), strict=True)
    problem = load_quietly("ieee14", **{kind: saved(f"{kind}.csv", text) for kind, text in texts})
    assert (problem.horizon, problem.step_minutes) == (2, 15)
    assert problem.generators[0].prohibited == ((100, 110), (150, 160))
    assert (problem.loads[1].forecast, problem.loads[1].p_min) == ((94.2, 96), (84.78, 86.4))
