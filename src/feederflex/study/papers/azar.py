"""Tables III to VIII of Azar et al."""

import time
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from feederflex.inputs.case import build_case
from feederflex.study.options import scenario_from
from feederflex.study.papers.figures import Figure, Reproduction
from feederflex.study.simulate import assemble

_CITATION = (
    "Azar, Nazaripouya, Khaki, Chu, Gadh and Jacobsen, "
    '"A Non-Cooperative Framework for Coordinating a Neighborhood of Distributed Prosumers"'
)
SEEDS = 3
_CAR_KWH, _KWH_PER_KM = 33.0, 0.2
CASE: dict[str, Any] = {
    "mechanism": "vpp",
    "guard": "none",
    "network.homes": 100,
    "network.limit_kw": 1e6,
    "time.days": 3,
    "time.step_minutes": 60,
    "time.timezone": "Etc/GMT-1",
    "vpp.warm_up_days": 1,
    "households.daily_kwh": 0,
    "appliances.share": 1,
    "batteries.share": 1,
    "batteries.wear_cost": 0,
    "pv.share": 1,
    "pv.rating_kw": 7,
    "pv.weather": "sunny",
    "pv.latitude": 34.07,
    "pv.longitude": 15,
    "cars.share": 1,
    "cars.battery_kwh": _CAR_KWH,
    "cars.charger_kw": _CAR_KWH / 5,
    "cars.charge_efficiency": 1,
    "cars.kwh_per_km": _KWH_PER_KM,
    "cars.min_soc": 0,
    "cars.target_soc": 1,
    "prices.time_of_use": 0,
    "prices.spread": 0.5,
}
_METRICS = {
    "peak_demand_reduction": ("PDR", "%"),
    "peak_to_average": ("PAR", ""),
    "mean_delay_hours": ("AOD", "h"),
    "flexibility_used": ("FUR", "%"),
    "cost_benefit": ("PCB", "%"),
    "self_load_satisfaction": ("SLR", "%"),
    "self_sufficiency": ("SSR", "%"),
}
# For each size: seconds and rounds, with the plant and without.
_TABLE_III = {
    100: (9.25, 45, 15.10, 58),
    300: (32.44, 52, 52.96, 63),
    500: (52.59, 57, 85.85, 73),
    700: (73.82, 72, 120.51, 89),
    900: (96.69, 84, 157.83, 98),
}
_BASE = (15.19, 2.76, 3.30, 42.00, 65.40, 10.10, 14.03)
_KINDS = ("refrigerator", "washer", "dryer", "dishwasher")


def _only(count: int, cars: int = 0) -> dict[str, Any]:
    return {"appliances.kinds": _KINDS[:count], "cars.share": cars}


# Each row's changes to the case, and the paper's seven figures; None where our copy lacks one.
_TABLES: dict[str, dict[str, tuple[dict[str, Any], tuple[float | None, ...]]]] = {
    "Table IV": {
        "100 homes": ({}, _BASE),
        "300 homes": ({"network.homes": 300}, (25.90, 2.23, 2.57, 37.39, 99.34, 12.47, 21.29)),
        "500 homes": ({"network.homes": 500}, (32.19, 2.13, 2.29, 31.91, 147.97, 15.08, 32.51)),
        "700 homes": ({"network.homes": 700}, (34.78, 2.37, 1.43, 23.12, 179.49, 19.17, 47.46)),
        "900 homes": ({"network.homes": 900}, (38.46, 2.01, 1.13, 18.75, 209.47, 24.45, 51.21)),
        "100 homes, the paper's openings": ({"vpp.households": "paper"}, _BASE),
    },
    "Table V": {
        "only PV": ({"batteries.share": 0}, (11.43, 2.95, 1.56, 28.18, 46.73, 20.16, 20.16)),
        "only batteries": ({"pv.share": 0}, (33.29, 2.08, 1.20, 11.67, 35.46, 0.83, 0.00)),
        "half of each": (
            {"pv.share": 0.5, "batteries.share": 0.5},
            (16.32, 2.60, 1.25, 12.91, 39.97, 6.06, 6.51),
        ),
    },
    "Table VI": {
        "sunny": ({}, _BASE),
        "cloudy": ({"pv.weather": "cloudy"}, (9.42, 2.99, None, 14.04, 37.78, 7.15, 13.30)),
    },
    "Table VII": {
        "13.2 kWh": ({}, _BASE),
        "26.4 kWh": (
            {"batteries.capacity_kwh": 26.4},
            (24.36, 2.38, 2.00, 34.68, 102.72, 14.84, 14.66),
        ),
        "39.6 kWh": (
            {"batteries.capacity_kwh": 39.6},
            (39.62, 1.98, 0.58, 25.36, 165.57, 18.12, 14.34),
        ),
    },
    "Table VIII": {
        "refrigerator": (_only(1), (0, 3.15, 0.00, 0.00, 6.10, 2.94, 16.58)),
        "and washer": (_only(2), (3.42, 3.11, 0.14, 2.39, 10.68, 3.32, 16.35)),
        "and dryer": (_only(3), (9.22, 3.01, 0.58, 13.19, 26.98, 6.20, 15.39)),
        "and dishwasher": (_only(4), (11.63, 2.92, 1.37, 20.90, 34.33, 8.06, 15.14)),
        "and car": (_only(4, cars=1), (13.24, 2.85, 2.26, 30.27, 49.88, 9.44, 12.24)),
        "and air conditioner": ({}, _BASE),
    },
}
_NOTES = [
    f"Ours are the mean and standard deviation over {SEEDS} seeds, of two days after one of "
    "warm-up.",
    "The paper gives no formulas for its metrics, and no appliance profiles, room model or PV "
    "data. "
    "Ours are in the documentation, so only signs and trends can be compared.",
    "The paper used Nord Pool's prices; give a file with --prices and --area, or generated ones "
    "serve.",
    "The paper's times are for NSGA-III in Matlab, and ours for the exact fronts and a whole step.",
]


def reproduce(options: Mapping[str, Any]) -> Reproduction:
    with TemporaryDirectory(prefix="feederflex-") as folder:
        case = CASE | {"files.sessions": write_driving(Path(folder))}

        @cache
        def measure(*changes: tuple[str, Any]) -> pd.DataFrame:
            seeds = (options.get("seed") or 0) + np.arange(SEEDS)
            return pd.DataFrame(
                [_run({**options, "seed": int(seed)}, case | dict(changes)) for seed in seeds]
            )

        figures = []
        for homes, paper in _TABLE_III.items():
            size = [("network.homes", homes)] * (homes != CASE["network.homes"])
            for name, changes, (seconds, rounds) in (
                ("plant", size, paper[:2]),
                ("no plant", [*size, ("vpp.plant", False)], paper[2:]),
            ):
                ours = measure(*changes)
                figures.append(
                    _figure("Table III", f"{homes} homes, {name}: time", "s", seconds, ours.seconds)
                )
                figures.append(
                    _figure(
                        "Table III", f"{homes} homes, {name}: rounds", "", rounds, ours.mean_rounds
                    )
                )
        for table, rows in _TABLES.items():
            for row, (edits, published) in rows.items():
                figures += _metrics(table, row, published, measure(*edits.items()))
    return Reproduction(_CITATION, figures, _NOTES)


def write_driving(folder: Path) -> Path:
    """Table II's car: back at N(19, 10) with an empty battery, and off at N(7.5, 1)."""
    random = np.random.default_rng(0)
    leave = random.normal(7.5, 1, 2_000)
    back = np.maximum(random.normal(19, 10**0.5, 2_000), leave + 1) % 24
    days = pd.DataFrame({"leave": leave, "arrive": back, "km": _CAR_KWH / _KWH_PER_KM})
    days.round(2).to_csv(path := folder / "driving.csv", index=False)
    return path


def _run(options: Mapping[str, Any], case: Mapping[str, Any]) -> dict[str, float]:
    simulation = assemble(build_case(scenario_from(None, options, defaults=case)))
    steps, start = simulation.world.clock.steps, time.perf_counter()
    for step in range(steps):
        simulation.advance(step)
    return {"seconds": (time.perf_counter() - start) / steps, **simulation.loop.mechanism.figures()}


def _metrics(
    table: str, row: str, paper: tuple[float | None, ...], ours: pd.DataFrame
) -> Iterator[Figure]:
    for (key, (name, unit)), value in zip(_METRICS.items(), paper, strict=True):
        yield _figure(table, f"{row}: {name}", unit, value, ours[key] * (100 if unit == "%" else 1))


def _figure(
    table: str, name: str, unit: str, paper: float | None, ours: "pd.Series[float]"
) -> Figure:
    return Figure(table, name, unit, paper, ours.mean(), spread=ours.std())
