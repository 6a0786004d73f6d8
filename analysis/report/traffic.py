"""Messages by type and by link, as the broker counted them."""

from collections import defaultdict
from collections.abc import Mapping

from deeds.analysis.report import charts
from deeds.analysis.report.charts import Chart, Json, View, bar_layout, bars, pages, short, text
from deeds.analysis.report.placement import parents_of, tree_places
from deeds.analysis.result import Result
from deeds.analysis.words import counted, size

_LINKS_PER_PAGE = 30
_COLOURS = {
    "UTIL": charts.BLUE,
    "VALUE": charts.ORANGE,
    "SUMS": charts.GREEN,
    "PRICE": charts.PURPLE,
    "FLOW": charts.GREEN,
    "PLAN": charts.PURPLE,
    "DFS": charts.SKY,
    "RANGE": charts.RED,
}


def colour_of(message_type: str) -> str:
    return _COLOURS.get(message_type, charts.GREY)


def traffic_charts(result: Result, buses: Mapping[int, str]) -> list[Chart]:
    by_type = sorted((result.messages.get("by_type") or {}).items(), key=lambda item: -item[1]["bytes"])
    if not any(row["count"] for _, row in by_type):
        return []
    names, colours = [short(name) for name, _ in by_type], [colour_of(name) for name, _ in by_type]
    found = []
    for key, title, show in (("count", "Messages by type", "{:,}".format), ("bytes", "Bytes by type", size)):
        values = [row[key] for _, row in by_type]
        largest = [f"largest: {size(row['largest_bytes'])}" for _, row in by_type]
        data = bars(names, values, colours, text=list(map(show, values)), hovertext=largest, name="")
        view = View([data | {"textposition": "auto"}], bar_layout(title.split()[0].lower()))
        found.append(Chart(f"{key}-by-type", title, [view], height=110 + 28 * len(names)))
    if links := result.messages.get("by_link"):
        found.append(_links_chart(links, tree_places(parents_of(result)), buses))
    return found


def _links_chart(links: list[Json], places: dict[int, tuple[float, int]], buses: Mapping[int, str]) -> Chart:
    pairs: dict[str, dict[bool, Json]] = defaultdict(dict)
    for row in links:
        upper, lower = sorted(
            (row["sender"], row["receiver"]), key=lambda bus: (places.get(bus, (0, 0))[1], bus)
        )
        pairs["–".join(text(buses.get(bus, bus)) for bus in (upper, lower))][row["sender"] == upper] = row
    ranked = sorted(pairs, key=lambda pair: -sum(row["bytes"] for row in pairs[pair].values()))
    views = []
    for label, page in pages(ranked, _LINKS_PER_PAGE):
        data = []
        for name, colour, down in (
            ("up the tree", charts.BLUE, False),
            ("down the tree", charts.ORANGE, True),
        ):
            rows = [pairs[pair].get(down, {"bytes": 0, "count": 0}) for pair in page]
            data.append(
                {"type": "bar", "name": name, "x": list(page), "y": [row["bytes"] for row in rows]}
                | {
                    "hovertext": [counted(row["count"], "message") for row in rows],
                    "marker": {"color": colour},
                }
            )
        x_axis = charts.axis("link, from the bus nearer the root", type="category")
        views.append(
            View(
                data,
                {"barmode": "stack", "xaxis": x_axis, "yaxis": charts.axis("bytes", exponentformat="SI")},
                label,
            )
        )
    return Chart("links", "Bytes by link, the busiest first", views, wide=True)
