"""What the report is made of. Figures are plain Plotly JSON, which the page's script draws."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")
Json = dict[str, Any]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, YELLOW = "#1f2933", "#8a94a0", "#f0e442"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)


@dataclass(frozen=True)
class View:
    data: list[Json]
    layout: Json
    label: str = ""
    detail: str = ""
    """Follows the label of a panel. The page shows both as text, so neither passes through `text`."""


@dataclass(frozen=True)
class Chart:
    """With several views, the reader picks one. `name` is the chart's hook for scripts and tests."""

    name: str
    title: str
    views: list[View]
    caption: str = ""
    wide: bool = False
    height: int = 330
    shown: int = 0
    panels: bool = False
    """The views are small, and a page of them is shown at once. `height` is that of each."""
    timestamps: Sequence[str] = ()
    """For its axes of steps."""
    network: Json | None = None
    """The network's views are too many to store, so the script makes them from this."""


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart] = field(default_factory=list)
    table: Sequence[Sequence[str]] = ()
    """Rows of text, each led by its label. A first row without one is the header."""
    note: str = ""
    alert: bool = False


def text(name: object) -> str:
    """Plotly reads tags and entities in its labels, so a name from a file must pass through here."""
    return html.escape(str(name), quote=False)


def short(name: str, most: int = 24) -> str:
    return text(name if len(name) <= most else name[: most - 1] + "…")


def axis(title: str, **more: Any) -> Json:
    return {"title": {"text": title}} | more


def step_axis(horizon: int, title: str = "step") -> Json:
    """The page's script fits its ticks to the width, and adds any timestamps."""
    return axis(title, range=[0.5, horizon + 0.5], steps=True)


def by_step(horizon: int, unit: str, **more: Any) -> Json:
    """The layout of lines or stacked bars over the steps."""
    axes = {"xaxis": step_axis(horizon), "yaxis": axis(unit)}
    return axes | {"hovermode": "x unified", "barmode": "relative", "showlegend": True} | more


def rounded(values: ArrayLike) -> list[Any]:
    """Without the last digits, which are a solver's noise and would fill the page."""
    array = np.asarray(values, dtype=np.float64)
    is_small = 1e-4 <= np.abs(array).max(initial=0) < 1  # A feeder's kW need more decimals.
    numbers: list[Any] = (array.round(7 if is_small else 4) + 0.0).tolist()
    return numbers


def series(name: str, y: Sequence[float | None], colour: str, x: Sequence[float] = (), **line: Any) -> Json:
    """A line, over steps from 1 unless `x` is given."""
    return {
        "type": "scatter",
        "name": name,
        **({"x": list(x)} if x else {"x0": 1}),
        "y": list(y),
        "mode": "lines+markers" if len(y) <= 30 else "lines",
        "line": {"color": colour, "width": 2} | line,
        "marker": {"size": 5},
    }


def columns(name: str, values: ArrayLike, colour: str) -> Json:
    """A bar for each step. The page's script draws a long run of them as an area."""
    return {"type": "bar", "name": name, "x0": 1, "y": rounded(values), "marker": {"color": colour}}


def nonzero(*traces: Json) -> list[Json]:
    return [trace for trace in traces if any(trace["y"])]


def bars(
    names: Sequence[str], values: Sequence[float | None], colour: str | Sequence[str], **more: Any
) -> Json:
    """Horizontal bars, for a layout from `bar_layout`."""
    figure = {"type": "bar", "orientation": "h", "y": list(names), "x": list(values)}
    return figure | {"marker": {"color": colour}, "cliponaxis": False} | more


def bar_layout(title: str, **more: Any) -> Json:
    return {
        "xaxis": axis(title, exponentformat="SI"),
        "yaxis": {"type": "category", "autorange": "reversed"},
    } | more


def pages(items: Sequence[T], size: int) -> Iterator[tuple[str, Sequence[T]]]:
    for start in range(0, len(items), size):
        page = items[start : start + size]
        yield f"{start + 1:,} to {start + len(page):,} of {len(items):,}", page
