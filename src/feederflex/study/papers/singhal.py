"""The case study of Singhal et al."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from feederflex.engine.results.result import Result
from feederflex.inputs.case import build_case
from feederflex.study.options import scenario_from
from feederflex.study.papers.figures import Figure, Reproduction
from feederflex.study.simulate import simulate

_CITATION = (
    "Singhal, Hanif, Bhattarai, dos Reis, Reeve and Pratt, "
    '"Designing a Transactive Electric Vehicle Agent with Customer\'s Participation Preference"'
)
# The paper's own numbers come first; the rest it does not publish.
CASE: dict[str, Any] = {
    "mechanism": "transactive",
    "guard": "none",
    "network.homes": 530,
    "cars.share": 160 / 530,
    "cars.models": "us_sales",
    "cars.routine": "fixed",
    "cars.target_soc": 1,
    "cars.v2g_share": 0,
    "pv.share": 0,
    "time.days": 30,
    "time.step_minutes": 5,
    "transactive.warm_up_days": 2,
    "cars.wear_cost": 0.008,
    "cars.charge_efficiency": 0.9,
    "cars.discharge_efficiency": 0.9,
    "households.daily_kwh": 30,
    "network.limit_kw": 2500,
    "prices.currency": "USD",
    "prices.wholesale": 0.015,
    "prices.time_of_use": 0,
    "transactive.supply_curve": [[0, 0], [1, 0.06]],
}
_VARIANT_DAYS = 9
_WEAR_COSTS = (0.001, 0.005, 0.008, 0.015)
_NOTES = [
    "The paper's feeder, loads, driving and supply curve are not published, and its results are "
    "plots. Here 530 generated homes of 30 kWh a day stand behind 2,500 kW, and the price rises "
    "in a straight line from 0.015 to 0.075 USD per kWh with the load.",
    "Inconvenience (0.001), wear (0.008) and the deadband (0.008) are those of PNNL's TESP. "
    "Chargers lose a tenth each way.",
    f"The smoothing and V2G cases run for {_VARIANT_DAYS} days. All leave out the first two.",
]


def reproduce(options: Mapping[str, Any]) -> Reproduction:
    def run(changes: Mapping[str, Any]) -> Result:
        return simulate(build_case(scenario_from(None, options, defaults=CASE | dict(changes))))

    figures = list(_main_findings(run({})))
    short = {"time.days": _VARIANT_DAYS}
    for smoothing, claim in ((0.001, "smooth"), (0, "highly volatile")):
        eager = {"transactive.slider_range": [0.8, 1], "transactive.smoothing": smoothing}
        hourly_kw = (
            _after_warm_up(run(short | eager), "steps").resample("h", on="time").car_kw.mean()
        )
        name = f"Mean hourly swing of the fleet, smoothing {smoothing:g}"
        figures.append(Figure("Smoothing", name, "kW", None, abs(hourly_kw.diff()).mean(), claim))
    for wear_cost in _WEAR_COSTS:
        v1g, v2g = (
            run(short | {"cars.wear_cost": wear_cost, "cars.v2g_share": share}).summary[
                "transactive"
            ]
            for share in (0, 1)
        )
        claim = "a gain" if wear_cost < 0.005 else "no gain"
        extra_savings = 100 * (v2g["savings"] - v1g["savings"])
        extra_cut = 100 * (v1g["market_peak_kw"] - v2g["market_peak_kw"]) / v1g["base_peak_kw"]
        figures += [
            Figure(
                "V2G over V1G", f"Savings, wear {wear_cost:g}", "points", None, extra_savings, claim
            ),
            Figure(
                "V2G over V1G", f"Peak cut, wear {wear_cost:g}", "points", None, extra_cut, claim
            ),
        ]
    return Reproduction(_CITATION, figures, _NOTES)


def _after_warm_up(result: Result, name: str) -> Any:
    table, days = result.tables[name], result.summary["scenario"]["transactive"]["warm_up_days"]
    return table[table.time >= min(table.time.min() + np.timedelta64(days, "D"), table.time.max())]


def _main_findings(result: Result) -> Iterator[Figure]:
    market, cars = result.summary["transactive"], result.cars.dropna()
    rounds = _after_warm_up(result, "price_rounds").pivot(
        index="time", columns="hours_ahead", values="price"
    )
    mean_price = rounds[0].mean()
    for ahead in rounds.columns.intersection([47, 24, 6]):
        gap = 100 * abs(rounds[ahead] - rounds[0]).mean() / mean_price
        yield Figure(
            "Prices",
            f"Gap to the final price, {ahead} h ahead",
            "%",
            None,
            gap,
            "settles in the window",
        )
    settled = 100 * market["settled_commitments"] / max(market["commitments"], 1)
    yield Figure("Prices", "Days settled by 10:00", "%", None, settled, "converged")
    gap = 100 * market["mean_price_gap"] / mean_price
    yield Figure("Prices", "Real-time's gap to day-ahead", "%", None, gap, "very close")
    for column, claim in (("savings", "rise"), ("amenity", "falls from about 100%")):
        for low in (0.0, 0.4, 0.8):
            mean = 100 * cars[column][cars.comfort_slider.between(low, low + 0.2)].mean()
            yield Figure(
                "Slider",
                f"Mean {column}, slider {low:g} to {low + 0.2:.1f}",
                "%",
                None,
                mean,
                claim,
            )
        correlation = cars[column].corr(cars.comfort_slider, method="spearman")
        yield Figure("Slider", f"Rank correlation with {column}", "", None, correlation, claim)
    for name, ours, base in (
        ("load", "market_peak_kw", "base_peak_kw"),
        ("price", "peak_price", "base_peak_price"),
    ):
        yield Figure(
            "Peaks",
            f"Fall in peak {name}",
            "%",
            None,
            100 * (1 - market[ours] / market[base]),
            "falls",
        )
    yield Figure("Peaks", "Missed targets", "stays", 0, result.summary["missed_targets"])
