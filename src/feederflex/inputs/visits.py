"""The visits of each site's car."""

from dataclasses import replace

import numpy as np
import pandas as pd

from feederflex.errors import InputError, count_of
from feederflex.inputs.equipment import SiteValues, lots
from feederflex.inputs.files.driving import DrivingTable
from feederflex.inputs.files.sessions import ChargingLog
from feederflex.inputs.generate.driving import DrivingDays, driving_days
from feederflex.inputs.histories import Histories, Stays, days_like
from feederflex.inputs.scenario import Scenario
from feederflex.model.arrays import Floats
from feederflex.model.clock import Clock
from feederflex.model.seeds import stream
from feederflex.model.sites import Sites, Visits

_LEAST_TO_DRAW_FROM = 30


def plan_visits(
    scenario: Scenario,
    clock: Clock,
    sites: Sites,
    stated: SiteValues,
    habits: ChargingLog | DrivingTable | None,
) -> tuple[Sites, Visits]:
    """Return the visits, and the sites with batteries large enough for a log's needs."""
    target_soc = stated.get("target_soc", scenario.cars.target_soc)
    if isinstance(habits, ChargingLog):
        stays = _logged(scenario, clock, sites, stated, habits)
        sites = _with_room(sites, stays, target_soc, habits)
    else:
        if named := stated.texts("history"):
            raise InputError(
                f"sites: '{sites.names[min(named)]}' names a history, but there is no charging log."
            )
        stays = _driven(scenario, clock, sites, stated, habits)
    within = [_within_run(stays[site], clock) for site in sorted(stays)]
    owner = np.repeat(np.array(sorted(stays), int), [len(one.kwh) for one in within])
    nothing = Stays(*np.empty((3, 0)))
    arrive, depart, added_kwh = map(np.concatenate, zip(nothing, *within, strict=True))
    vehicles = tuple(f"car-{sites.names[i]}" for i in owner)
    target_kwh = (sites.cars.battery_kwh * target_soc)[owner]
    return sites, Visits(owner, vehicles, arrive, depart, target_kwh - added_kwh, target_kwh)


def _logged(
    scenario: Scenario, clock: Clock, sites: Sites, stated: SiteValues, log: ChargingLog
) -> dict[int, Stays]:
    """Each car's stays, with the energy that reaches its battery."""
    # In the order in which cars are placed, so that a higher share leaves the others' alone.
    order = [
        i for i in np.argsort(lots(sites.names, scenario.seed, "car")) if sites.cars.charger_kw[i]
    ]
    named = {sites.names[site]: name for site, name in stated.texts("history").items()}
    dealt = Histories(log, clock, scenario.seed).deal([sites.names[site] for site in order], named)
    return {
        site: stays._replace(kwh=stays.kwh * sites.cars.charge_efficiency[site])
        for site, stays in zip(order, dealt.values(), strict=True)
    }


def _with_room(
    sites: Sites, stays: dict[int, Stays], target_soc: Floats, log: ChargingLog
) -> Sites:
    cars, growth = sites.cars, np.ones(len(sites))
    for site, own in stays.items():
        growth[site] = max(own.kwh.max(initial=0) / (cars.battery_kwh[site] * target_soc[site]), 1)
    if grown := int((growth > 1).sum()):
        log.source.warn(
            f"{count_of(grown, 'car')} got a larger battery, to hold what the log delivered."
        )
    sizes = {name: getattr(cars, name) * growth for name in ("battery_kwh", "min_kwh", "max_kwh")}
    return replace(sites, cars=replace(cars, **sizes))


def _driven(
    scenario: Scenario, clock: Clock, sites: Sites, stated: SiteValues, table: DrivingTable | None
) -> dict[int, Stays]:
    # From the day before, whose cars are still there at the start, to the day after.
    days = pd.date_range(clock.days[0] - pd.Timedelta(days=1), periods=len(clock.days) + 2)
    daily_km = stated.get("daily_km", scenario.cars.daily_km)
    # A longer day than the battery allows has a stop to charge on the way.
    usable_kwh = (
        sites.cars.battery_kwh * stated.get("target_soc", scenario.cars.target_soc)
        - sites.cars.min_kwh
    )
    stays = {}
    for site in np.flatnonzero(sites.cars.charger_kw).tolist():
        name = sites.names[site].lower()
        driven = (
            _drawn(table, days, scenario.seed, name)
            if table
            else driving_days(days, scenario.seed, name, daily_km[site])
        )
        stays[site] = _between_drives(driven, clock, scenario.cars.kwh_per_km, usable_kwh[site])
    return stays


def _drawn(table: DrivingTable, days: pd.DatetimeIndex, seed: int, site: str) -> DrivingDays:
    """Days of the same weekday; in a small table, of the same part of the week."""
    weekdays, wanted = table.weekday, days.day_of_week.to_numpy()
    if len(weekdays) < 7 * _LEAST_TO_DRAW_FROM:
        weekdays, wanted = weekdays // 5 * 5, wanted // 5 * 5
    pools = {weekday: days_like(weekday, weekdays) for weekday in set(wanted.tolist())}
    shares = stream(seed, "driving", site).random(len(days))
    rows = [
        pools[day][int(share * len(pools[day]))] for day, share in zip(wanted, shares, strict=True)
    ]
    return DrivingDays(table.leave[rows], table.back[rows], table.km[rows])


def _between_drives(driven: DrivingDays, clock: Clock, kwh_per_km: float, most_kwh: float) -> Stays:
    midnight = 24 * (np.arange(len(driven.km)) - 1)
    arrive = clock.wall_to_hours((midnight + driven.back)[:-1])
    depart = clock.wall_to_hours((midnight + driven.leave)[1:])
    # A car that is back too late for the next day's drive charges for both after that one.
    home = depart > arrive
    km = np.diff(driven.km[:-1].cumsum()[home], prepend=0)
    return Stays(arrive[home], depart[home], np.minimum(km * kwh_per_km, most_kwh))


def _within_run(stays: Stays, clock: Clock) -> Stays:
    """Keep the stays that touch the run. One already under way has had its share of the energy."""
    keep = (stays.depart_hours > 0) & (stays.arrive_hours < clock.hours)
    arrive, depart, kwh = (column[keep] for column in stays)
    begin = np.maximum(arrive, 0)
    return Stays(begin, depart, kwh * (depart - begin) / (depart - arrive))
