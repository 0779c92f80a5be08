"""Charts of the plant's bargaining and of what it did to the load."""

from feederflex.model.result import Result
from feederflex.model.tables import between
from feederflex.plugin import charts
from feederflex.plugin.charts import Chart, add_line, by_local_time, panels, thinned

_CHOICES = 6
_SIDES = {"plant": charts.BLUE, "aggregator": charts.ORANGE}


def offers_and_concessions(result: Result) -> Chart:
    traces = result.traces
    apart_kw = abs(traces.plant_kw - traces.aggregator_kw).groupby(traces.time).max()
    times = apart_kw.nlargest(_CHOICES).index
    figure = panels("Total, kW", "Price, % of band", "Desired utility")
    for time in times:
        trace = traces[traces.time == time].set_index("round")
        for side, colour in _SIDES.items():
            for row, (column, scale) in enumerate(
                (("kw", 1), ("favour", 100), ("desired", 1)), start=1
            ):
                values = scale * trace[f"{side}_{column}"]
                add_line(
                    figure,
                    values,
                    f"The {side}",
                    colour,
                    row,
                    line={"shape": "linear"},
                    showlegend=row == 1,
                )
    charts.add_chooser(figure, (f"{time:%d %b %H:%M}" for time in times))
    figure.update_xaxes(title_text="Round", row=3)
    caption = (
        "The steps in which the two sides began furthest apart. A price at 0% of the band is the "
        "grid's tariff; higher is better for households."
    )
    return Chart("Offers and concessions", caption, figure)


def load_before_and_after(result: Result) -> Chart:
    lines = {
        "base_kw": ("Nothing deferred", charts.GREY),
        "opening_kw": ("The households' openings", charts.ORANGE),
        "metered_kw": ("With the plant", charts.BLUE),
    }
    # Result folders of earlier releases lack the openings.
    lines = {column: look for column, look in lines.items() if column in result.negotiations}
    steps, figure = thinned(result.negotiations, dict.fromkeys(lines, "max")), panels("kW")
    for column, (name, colour) in lines.items():
        add_line(figure, steps[column], name, colour)
    metrics = result.summary[result.summary["mechanism"]]
    caption = f"{metrics['deal_rate']:.0%} of negotiations ended in a deal."
    if (moved := metrics.get("moved_rate")) is not None:
        caption += f" In {moved:.0%} of deals the power differs from the household's opening."
    if (reduction := metrics["peak_demand_reduction"]) is not None:
        caption += f" The peak {'fell' if reduction >= 0 else 'rose'} by {abs(reduction):.0%}."
    return Chart("The neighbourhood's load, before and after", caption, figure)


def one_households_day(result: Result) -> Chart:
    last = result.steps.time.max()
    devices = between(result.tables, "devices", last - charts.DAY, last)
    flows = {
        "household_kw": ("Household and appliances", charts.GREY),
        "car_kw": ("Car", charts.BLUE),
        "battery_kw": ("Battery", charts.GREEN),
        "pv_kw": ("PV", charts.ORANGE),
    }
    flows = {column: look for column, look in flows.items() if column in devices}
    activity = abs(devices[list(flows)]).sum(axis=1).groupby(devices.site, observed=True).sum()
    names, has_rooms = activity.nlargest(_CHOICES).index, "room_c" in devices
    figure = panels("kW", "Charge, %", *["Room, °C"] * has_rooms)
    for name in names:
        home = by_local_time(devices[devices.site == name])
        home["pv_kw"] *= -1
        for column, (label, colour) in flows.items():
            add_line(figure, home[column], label, colour, fill="tozeroy")
            if (charge := column.replace("_kw", "_soc")) in home:
                add_line(figure, 100 * home[charge], label, colour, 2, showlegend=False)
        if has_rooms:
            add_line(figure, home.room_c, "Room", charts.RED, 3)
    charts.add_chooser(figure, names)
    return Chart(
        "One household's day",
        "The last day, in the busiest households. Import is positive.",
        figure,
    )


CHARTS = (load_before_and_after, offers_and_concessions, one_households_day)
