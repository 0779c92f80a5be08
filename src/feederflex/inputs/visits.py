"""The visits of each site's car."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from feederflex.inputs.equipment import SiteValues
from feederflex.inputs.generate.driving import DrivingDays, driving_days
from feederflex.inputs.scenario import Scenario
from feederflex.model.arrays import Floats
from feederflex.model.clock import Clock
from feederflex.model.sites import Sites, Visits


class Stays(NamedTuple):
    """One car's stays, in hours from the run's start, and what each must add to its battery."""

    arrive_hours: Floats
    depart_hours: Floats
    battery_kwh: Floats


def plan_visits(scenario: Scenario, clock: Clock, sites: Sites, stated: SiteValues) -> Visits:
    # From the day before, whose cars are still there at the start, to the day after.
    days = pd.date_range(clock.days[0] - pd.Timedelta(days=1), periods=len(clock.days) + 2)
    daily_km = stated.get("daily_km", scenario.cars.daily_km)
    target_kwh = sites.cars.battery_kwh * scenario.cars.target_soc
    stays = {}
    for site in np.flatnonzero(sites.cars.charger_kw):
        driven = driving_days(days, scenario.seed, sites.names[site].lower(), daily_km[site])
        # A longer day than the battery allows has a stop to charge on the way.
        usable_kwh = target_kwh[site] - sites.cars.min_kwh[site]
        at_home = _between_drives(driven, clock, scenario.cars.kwh_per_km, usable_kwh)
        stays[site] = _within_run(at_home, clock)
    owner = np.repeat(np.array(list(stays), int), [len(s.arrive_hours) for s in stays.values()])
    nothing = Stays(*np.empty((3, 0)))
    arrive, depart, added_kwh = map(np.concatenate, zip(nothing, *stays.values(), strict=True))
    vehicles = tuple(f"car-{sites.names[i]}" for i in owner)
    return Visits(owner, vehicles, arrive, depart, target_kwh[owner] - added_kwh, target_kwh[owner])


def _between_drives(driven: DrivingDays, clock: Clock, kwh_per_km: float, most_kwh: float) -> Stays:
    midnight = 24 * (np.arange(len(driven.km)) - 1)
    return Stays(
        clock.wall_to_hours((midnight + driven.back)[:-1]),
        clock.wall_to_hours((midnight + driven.leave)[1:]),
        np.minimum(driven.km[:-1] * kwh_per_km, most_kwh),
    )


def _within_run(stays: Stays, clock: Clock) -> Stays:
    """Keep the stays that touch the run. One already under way has had its share of the energy."""
    keep = (stays.depart_hours > 0) & (stays.arrive_hours < clock.hours)
    arrive, depart, kwh = (column[keep] for column in stays)
    begin = np.maximum(arrive, 0)
    return Stays(begin, depart, kwh * (depart - begin) / (depart - arrive))
