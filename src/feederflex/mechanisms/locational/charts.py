"""Charts of the locational market."""

import pandas as pd

from feederflex.plugin import Result
from feederflex.plugin.charts import COLOURS, Chart, add_line, as_text, in_parts, panels, thinned

_BLUE, _ORANGE, _GREEN, *_, _GREY = COLOURS


def prices_along_the_street(result: Result) -> Chart:
    extremes = {"import_price": "max", "export_price": "min"}
    parts = (part.groupby("time").agg(extremes) for part in in_parts(result.tables, "site_prices"))
    table = pd.concat(parts).groupby("time").agg(extremes)
    table["wholesale"] = result.steps.wholesale_price.to_numpy()
    table = thinned(table.reset_index(), extremes | {"wholesale": "mean"})
    figure = panels(f"{result.summary['currency']} per kWh")
    add_line(figure, table.import_price, "Dearest import", _ORANGE)
    add_line(figure, table.export_price, "Least paid export", _BLUE)
    add_line(figure, table.wholesale, "Wholesale", _GREY)
    caption = (
        "The highest and the lowest price of any site. They leave the wholesale price a little for "
        "losses, and far where a limit binds."
    )
    return Chart("Prices along the street", caption, figure)


def bills_near_and_far(result: Result) -> Chart:
    homes, summary = result.homes, result.summary
    figure = panels(f"{summary['currency']} over the run", hover="closest")
    for values, name, colour in (
        (homes.bill_on_arrival - homes.bill, "Saved against charging on arrival", _GREEN),
        (homes.for_place, "Paid for its place, after the rent", _ORANGE),
    ):
        figure.add_scatter(
            x=homes.distance,
            y=values,
            text=[as_text(site) for site in homes.site],
            name=name,
            mode="markers",
            marker={"color": colour, "opacity": 0.7, "size": 8},
        )
    figure.update_xaxes(title_text="Electrical distance from the source; 1 is the farthest site")
    figures = summary[summary["mechanism"]]
    caption = (
        f"A point for each site. The nearest third saved {figures['near_saving']:z,.2f} each, and "
        f"the farthest third {figures['far_saving']:z,.2f}. The least that any saved was "
        f"{figures['least_saving']:z,.2f}."
    )
    return Chart("Bills near and far", caption, figure)


CHARTS = (prices_along_the_street, bills_near_and_far)
