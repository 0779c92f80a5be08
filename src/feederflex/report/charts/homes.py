"""Charts of single homes."""

import pandas as pd

from feederflex.model.result import Result
from feederflex.model.tables import between
from feederflex.plugin import charts
from feederflex.plugin.charts import Chart, add_line, as_text, by_local_time, panels

_HOMES = 8
_DAYS = 4
_MAX_BARS = 150


def one_home(result: Result) -> Chart:
    """A home's power inside its envelope, and its car's charge, around the busiest step."""
    devices = between(result.tables, "devices", *(days := _busiest_days(result)))
    envelopes = between(result.tables, "envelopes", *days) if "envelopes" in result.tables else None
    activity = abs(devices.car_kw).groupby(devices.site, observed=True).sum()
    names = activity.nlargest(_HOMES).index
    figure = panels("kW", "Car's charge, %", heights=(3, 2))
    for name in names:
        rows = devices.index[devices.site == name]
        home = by_local_time(devices.loc[rows])
        if envelopes is not None:
            limits = by_local_time(envelopes.loc[rows])
            charts.add_band(figure, -limits.export_kw, limits.import_kw, "Envelope", charts.GREEN)
        add_line(figure, -home.pv_kw, "PV", charts.ORANGE, line={"width": 1})
        add_line(figure, home.car_kw, "Car", charts.BLUE, line={"width": 1})
        add_line(
            figure,
            home.household_kw + home.car_kw + home.get("battery_kw", 0) - home.pv_kw,
            "Net",
            charts.INK,
        )
        add_line(figure, 100 * home.car_soc, "Charge", charts.PURPLE, 2, line={"shape": "linear"})
    charts.add_chooser(figure, names)
    figure.update_yaxes(range=(0, 102), row=2)
    caption = (
        f"Up to {_DAYS} days around the highest loading, for the homes whose cars worked hardest. "
        "The charge is missing while the car is away."
    )
    title = "One home" + ("" if envelopes is None else " inside its envelope")
    return Chart(title, caption, figure)


def gains_by_home(result: Result) -> Chart:
    """Each site's bill, and its gain over trading with the grid alone."""
    bills = result.bills[["site", "total", "gain"]].astype({"total": float, "gain": float})
    gains, currency = bool(bills.gain.any()), result.summary["currency"]
    bills = bills.sort_values("gain" if gains else "total", ascending=False, kind="stable")
    shown = {"gain": ("Gain", charts.GREEN)} if gains else {}
    shown["total"] = "Bill", charts.BLUE
    figure = panels(*(f"{name}, {currency}" for name, _ in shown.values()))
    names = [as_text(name) for name in bills.site]
    for row, (column, (name, colour)) in enumerate(shown.items(), start=1):
        marker = {"color": colour, "line": {"width": 0}}
        figure.add_bar(x=names, y=bills[column], name=name, marker=marker, row=row, col=1)
    figure.update_xaxes(type="category", tickfont={"size": 10})
    figure.update_layout(showlegend=False)
    if len(bills) > _MAX_BARS:
        figure.update_xaxes(showticklabels=False)
        figure.update_layout(bargap=0)
    caption = "A negative bill is income."
    if gains:
        caption += " A gain is what the same energy would cost at the grid's tariff, less the bill."
    return Chart("Gains and bills by home" if gains else "Bills by home", caption, figure)


def _busiest_days(result: Result) -> tuple[pd.Timestamp, pd.Timestamp]:
    times, span = result.steps.time, pd.Timedelta(days=_DAYS)
    busiest = times.iloc[int(result.steps.max_loading.fillna(float("inf")).argmax())]
    start = max(min(busiest - span / 2, times.iloc[-1] - span), times.iloc[0])
    return start, start + span
