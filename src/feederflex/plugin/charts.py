"""The look of every chart, and the handling of time and of users' text in them."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from feederflex.model.tables import in_parts

__all__ = [
    "COLOURS",
    "Chart",
    "add_line",
    "as_text",
    "by_local_time",
    "in_parts",
    "panels",
    "thinned",
]

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    *("#0072b2", "#e69f00", "#009e73"),
    *("#d55e00", "#cc79a7", "#56b4e9"),
)
INK, GREY = "#1c2430", "#8a94a3"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
PHASE_COLOURS = {"a": BLUE, "b": ORANGE, "c": GREEN}

DAY = pd.Timedelta(days=1)

_MAX_POINTS = 2_500
_AXIS = {"gridcolor": "#e8ebf0", "zerolinecolor": "#c5cbd5", "automargin": True}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "colorway": COLOURS,
        "margin": {"l": 10, "r": 36, "t": 36, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "modebar": {"orientation": "v"},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


class Chart(NamedTuple):
    """A figure, and how to read it."""

    title: str
    caption: str
    figure: go.Figure


def panels(*y_titles: str, heights: Sequence[float] | None = None, hover: str = "x") -> go.Figure:
    """Start a figure with one panel for each title, stacked on a shared x axis."""
    figure = make_subplots(
        len(y_titles), shared_xaxes=True, vertical_spacing=0.05, row_heights=heights
    )
    figure.layout.template = _TEMPLATE
    figure.update_layout(height=190 + 150 * len(y_titles), hovermode=hover)
    for row, title in enumerate(y_titles, start=1):
        figure.update_yaxes(title_text=as_text(title), hoverformat=".4~r", row=row)
    return figure


def add_line(
    figure: go.Figure, series: "pd.Series[Any]", name: str, colour: str, row: int = 1, **style: Any
) -> None:
    """Draw values that each hold for a step, against the series' index."""
    line = {"color": colour, "width": 1.5, "shape": "hv"} | style.pop("line", {})
    style = {
        "mode": "lines",
        "line": line,
        "fillcolor": translucent(colour),
        "legendgroup": name,
    } | style
    figure.add_scatter(
        x=series.index, y=series.to_numpy(np.float32), name=name, row=row, col=1, **style
    )


def add_band(
    figure: go.Figure,
    low: "pd.Series[Any]",
    high: "pd.Series[Any]",
    name: str,
    colour: str,
    row: int = 1,
) -> None:
    """Shade the range between two series."""
    add_line(figure, low, name, colour, row, line={"width": 0.7}, showlegend=False)
    add_line(figure, high, name, colour, row, line={"width": 0.7}, fill="tonexty")


def add_limit(figure: go.Figure, level: float, row: int = 1) -> None:
    """Draw a limit across a panel."""
    line = {"color": RED, "width": 1, "dash": "dash"}
    figure.add_hline(level, line=line, row=row, col=1, exclude_empty_subplots=False)


def add_chooser(figure: go.Figure, labels: Iterable[str]) -> None:
    """Show one of several equal runs of traces at a time, chosen from a menu."""
    labels = list(labels)
    owner = np.arange(len(figure.data)) // (len(figure.data) // len(labels))
    for trace, shown in zip(figure.data, (owner == 0).tolist(), strict=True):
        trace.visible = shown
    buttons = [
        {"label": as_text(label), "method": "restyle", "args": ["visible", (owner == i).tolist()]}
        for i, label in enumerate(labels)
    ]
    menu = {"buttons": buttons, "x": 1, "xanchor": "right", "y": 1.01, "yanchor": "bottom"}
    figure.update_layout(updatemenus=[menu])


def as_text(text: str) -> str:
    """Keep users' text from being read as Plotly's markup."""
    return html.escape(text, quote=False)


def by_local_time(table: pd.DataFrame) -> pd.DataFrame:
    """Index a table by what a local clock shows; Plotly knows no time zones."""
    return table.drop(columns="time").set_index(table.time.dt.tz_localize(None))


def thinned(table: pd.DataFrame, how: Mapping[str, str]) -> pd.DataFrame:
    """Take some columns of a table of steps, merging steps as stated if there are too many."""
    groups = np.arange(len(table)) // math.ceil(len(table) / _MAX_POINTS)
    return by_local_time(table.groupby(groups).agg({"time": "first", **how}))


def translucent(colour: str, opacity: float = 0.2) -> str:
    """Turn `#rrggbb` into a fill."""
    return f"rgba({', '.join(map(str, bytes.fromhex(colour[1:])))}, {opacity})"
