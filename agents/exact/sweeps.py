"""DEEDS's messages at one bus: RANGE up, PLAN down, UTIL up, VALUE down."""

import numpy as np

from deeds.agents.context import Context, Outcome
from deeds.agents.exact.rows import REMEDY, Part, Tables
from deeds.agents.memory import require_memory
from deeds.agents.off_grid import on_grid_only
from deeds.agents.program import Program, Send, receive
from deeds.agents.survey import plain_impossibility, survey_for_tables
from deeds.agents.sweeps import hear_parent, send_down, send_up
from deeds.cases.model.grid import SLACK_MW, Ints, balance_levels
from deeds.cases.view import BusView
from deeds.protocol.errors import ProtocolError
from deeds.protocol.messages.reports import Cause, Progress, Verdict
from deeds.protocol.messages.survey import TableSurvey
from deeds.protocol.messages.tables import Order, RowChoice, RowTable, Slack, Stop


def solve(context: Context) -> Program[Outcome]:
    view, root = context.view, context.place.parent is None
    # Two ranges for each flow, from each child and for the sum, with space to add them up.
    flows = len(view.line_ids) * view.horizon
    require_memory(context, flows, 16 * flows * (len(context.place.children) + 3), REMEDY)
    island, surveys = yield from survey_for_tables(context, view.ptdf)
    cause = plain_impossibility(island, view) if root else None
    if root:
        slack: Order = Stop(round=1) if cause else _slack(view, island)
        yield Progress(phase="tables")
    else:
        slack = yield from hear_parent(context, Order)
    if not isinstance(slack, Slack):
        yield from send_down(context, slack)
        return Outcome(None, Verdict(status="infeasible", cause=cause) if cause else None)
    levels = yield from _propagate(context, slack, surveys)
    if not root:
        return Outcome(levels)
    if levels is not None:
        return Outcome(levels, Verdict(status="optimal"))
    lines = tuple(view.line_ids[line] for line in np.unique(slack.lines))
    text = "no combination of levels within the ramps and zones balances every step"
    cause = Cause(text=text + (f" within the limits of {', '.join(lines)}" if lines else ""), lines=lines)
    return Outcome(None, Verdict(status="infeasible", cause=on_grid_only(cause, view)))


def _slack(view: BusView, island: TableSurvey) -> Slack:
    target = balance_levels(island.fixed_mw, view.step_mw)
    lower, upper = view.flow_lower[:, None] - SLACK_MW, view.flow_upper[:, None] + SLACK_MW
    binding = (island.flow_low < lower) | (island.flow_high > upper)
    lines, steps = np.nonzero(binding)
    return Slack(
        round=1,
        lines=lines,
        steps=steps,
        rise=np.concatenate([target - island.low, (upper - island.flow_low)[binding]]),
        fall=np.concatenate([island.high - target, (island.flow_high - lower)[binding]]),
    )


def _propagate(context: Context, slack: Slack, surveys: list[TableSurvey]) -> Program[Ints | None]:
    """Phases 2 to 4: this bus's [unit, step] levels in the optimum, or None if no row is valid."""
    children, root = context.place.children, context.place.parent is None
    tables = Tables(context, slack)
    own = [tables.of_unit(unit) for unit in context.holdings.units]
    yield from send_down(context, slack)
    table, fixed = tables.of_nothing(), tables.of_fixed()
    sources: list[tuple[Ints, Ints]] = []
    count = 1 + len(own) + len(children)
    for place in range(count):
        below = place - 1 - len(own)
        if below < 0:
            part = [fixed, *own][place]
        else:
            part = _part(slack, surveys[below], (yield from receive(children[below], RowTable)))
        if root and place == count - 1:
            sources.append(tables.best_pair(table, part))
        else:
            table, left, right = tables.join(table, part, one_bus=below < 0)
            sources.append((left, right))
    yield from send_up(context, RowTable(round=1, welfare=table.welfare, columns=table.columns))
    row = 0 if len(sources[-1][0]) else None
    if not root:
        row = (yield from hear_parent(context, RowChoice)).row
    if row is None:
        yield from send_down(context, RowChoice(round=1, row=None))
        return None
    rows = _trace(sources, row)[1:]
    for child, row in zip(children, rows[len(own) :], strict=True):
        yield Send(child, RowChoice(round=1, row=row))
    horizon = context.view.horizon
    chosen = [part.columns[:horizon, row] for part, row in zip(own, rows, strict=False)]
    return np.array(chosen, dtype=np.int64).reshape(len(own), horizon)


def _part(slack: Slack, survey: TableSurvey, table: RowTable) -> Part:
    if table.columns.shape != (len(slack.rise), table.rows):
        raise ProtocolError("a child's table does not have the columns that the root asked for")
    ends = [
        np.concatenate([levels, flows[slack.lines, slack.steps]])
        for levels, flows in ((survey.low, survey.flow_low), (survey.high, survey.flow_high))
    ]
    return Part(table.welfare, table.columns, np.array(ends))


def _trace(sources: list[tuple[Ints, Ints]], row: int) -> list[int]:
    """The row of each joined table that went into `row` of the last join."""
    if not 0 <= row < len(sources[-1][0]):
        raise ProtocolError(f"the parent chose row {row}, which this subtree's table does not have")
    rows = []
    for left, right in reversed(sources):
        rows.append(int(right[row]))
        row = int(left[row])
    return rows[::-1]
