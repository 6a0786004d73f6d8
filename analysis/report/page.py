"""One HTML file that holds its own scripts, and may fetch nothing."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from deeds.analysis.extras import require_extra
from deeds.analysis.report.charts import Chart, Json, Section
from deeds.analysis.result import plain


def page(title: str, tabs: Mapping[str, Sequence[Section]]) -> str:
    require_extra("report", "plotly")
    from plotly.offline import get_plotlyjs

    drawn: list[Json] = []
    panels = [
        f"<main{' hidden' * (i > 0)}>{''.join(_section(section, drawn) for section in sections)}</main>"
        for i, sections in enumerate(tabs.values())
    ]
    buttons = "".join(f'<button type="button">{escape(label)}</button>' for label in tabs)
    assets = files("deeds.analysis.report")
    return Template((assets / "page.html").read_text("utf-8")).substitute(
        title=escape(title),
        style=(assets / "page.css").read_text("utf-8"),
        tabs=f"<nav>{buttons}</nav>" if len(tabs) > 1 else "",
        panels="\n".join(panels),
        # With no "<" in the data, no name can end its script element.
        charts=json.dumps(plain(drawn), separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script="\n".join((assets / name).read_text("utf-8") for name in ("network.js", "page.js")),
    )


def _section(section: Section, drawn: list[Json]) -> str:
    if not (section.charts or section.table or section.note):
        return ""
    note = (
        f'<p class="{"alert" if section.alert else "note"}">{escape(section.note)}</p>'
        if section.note
        else ""
    )
    figures = "".join(_figure(chart, drawn) for chart in section.charts)
    body = f'{note}{_table(section.table)}<div class="charts">{figures}</div>'
    return f"<section><h2>{escape(section.title)}</h2>{body}</section>\n"


def _table(rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    if rows[0][0]:
        facts = (f"<div><dt>{escape(label)}</dt><dd>{escape(value)}</dd></div>" for label, value in rows)
        return f"<dl>{''.join(facts)}</dl>"
    lines = (
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for label, *cells in rows
    )
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def _figure(chart: Chart, drawn: list[Json]) -> str:
    stored = {key: getattr(chart, key) for key in ("shown", "height", "panels", "timestamps", "network")}
    drawn.append(stored | {"views": list(map(vars, chart.views))})
    area = 'class="panels"' if chart.panels else f'class="plot" style="height:{chart.height}px"'
    return (
        f'<figure class="{chart.name}{" wide" * chart.wide}" data-chart="{len(drawn) - 1}">'
        f'<header><h3>{escape(chart.title)}</h3><div class="controls"></div></header>'
        f"<div {area}></div>"
        f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
    )
