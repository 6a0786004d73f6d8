"""The interior point from the last cycle's prices: quicker where they are right, and sound where not."""

from dataclasses import replace

import pytest

from benchmarks.random_continuous import random_continuous_problem
from deeds.agents import run
from deeds.agents.context import WarmStart
from deeds.agents.settings import Settings
from deeds.launcher.in_process import solve_in_process

pytestmark = pytest.mark.filterwarnings("ignore::deeds.Notice")


def cold_and_warm(monkeypatch, problem, changed):
    """The second solve starts from the first one's prices, after `changed`."""
    outcomes, context_of, report_of = {}, run.context_of, run.report_of

    def noted(context, outcome, totals):
        outcomes[context.view.bus] = outcome
        return report_of(context, outcome, totals)

    def warmed(view, *rest):
        prices, duals = outcomes[view.bus].prices, outcomes[view.bus].duals
        warm = WarmStart(
            None if prices is None else changed(prices),
            duals and replace(duals, values=changed(duals.values)),
        )
        return replace(context_of(view, *rest), warm=warm)

    with monkeypatch.context() as patch:
        patch.setattr(run, "report_of", noted)
        cold = solve_in_process(problem, Settings())
        patch.setattr(run, "context_of", warmed)
        return cold, solve_in_process(problem, Settings())


def rounds(result):
    return max((row["round"] for row in result.messages["by_round"]), default=0)


def test_right_prices_save_rounds(monkeypatch):
    pairs = [cold_and_warm(monkeypatch, random_continuous_problem(seed), lambda x: x) for seed in range(3)]
    assert sum(rounds(warm) for _, warm in pairs) < 0.9 * sum(rounds(cold) for cold, _ in pairs)


@pytest.mark.parametrize(("seed", "factor"), [(0, 1000), (1, -1), (2, 0.001), (3, 3), (4, 1e9)])
def test_wrong_prices_change_no_answer(monkeypatch, seed, factor):
    cold, warm = cold_and_warm(monkeypatch, random_continuous_problem(seed), lambda x: factor * x[::-1])
    assert warm.status == cold.status
    assert warm.welfare == (cold.welfare and pytest.approx(cold.welfare, rel=1e-6))
