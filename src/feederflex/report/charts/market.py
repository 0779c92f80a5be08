"""Charts of prices and trade."""

import pandas as pd

from feederflex.model.result import Result
from feederflex.model.tables import in_parts
from feederflex.plugin import charts
from feederflex.plugin.charts import Chart, add_line, panels, thinned


def trades_and_prices(result: Result) -> Chart:
    """Energy traded between sites, above the prices that they faced."""
    price_title = f"{result.summary['currency']} per kWh"
    prices = {
        "time_of_use_price": ("Grid import", charts.BLUE),
        "feed_in_price": ("Feed-in", charts.ORANGE),
    }
    parts = (
        trades[["kwh"]].assign(value=trades.kwh * trades.price, trades=1).groupby(trades.time).sum()
        for trades in in_parts(result.tables, "trades")
    )
    totals = pd.concat(parts).groupby("time").sum()
    steps = result.steps.join(totals, on="time").fillna({"kwh": 0, "value": 0})
    steps = thinned(steps, dict.fromkeys([*prices, "kwh", "value"], "mean"))
    figure = panels(price_title) if totals.empty else panels("Traded, kW", price_title)
    for column, (name, colour) in prices.items():
        add_line(figure, steps[column], name, colour, row=1 if totals.empty else 2)
    if totals.empty:
        return Chart("Prices", "No energy was traded between sites.", figure)
    traded_kw = steps.kwh * 60 / result.summary["step_minutes"]
    add_line(figure, traded_kw, "Between neighbours", charts.GREEN, fill="tozeroy")
    add_line(
        figure, steps.value / steps.kwh, "Between neighbours", charts.GREEN, 2, showlegend=False
    )
    count = totals.trades.sum()
    caption = f"Neighbours made {count:,} trades. The peer price is their mean, by energy."
    return Chart("Trades", caption, figure)
