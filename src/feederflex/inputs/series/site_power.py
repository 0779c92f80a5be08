"""Household load and available PV at each site and step."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from feederflex.grid.feeder import Feeder, Shape, Store
from feederflex.inputs.generate.households import household_kw, usual_day
from feederflex.inputs.generate.sun import ROOF_TURNS, pv_per_kw
from feederflex.inputs.scenario.settings import Scenario
from feederflex.model.arrays import Complexes, Floats, Ints
from feederflex.model.clock import Clock
from feederflex.model.seeds import stream
from feederflex.model.sites import Sites

_YEAR_HOURS = 8760
_MOST_GENERATED = 20  # homes at one site; more only repeat those


def household_kva(
    scenario: Scenario,
    feeder: Feeder,
    clock: Clock,
    latitude: float,
    measured: Mapping[int, Floats],
    homes: Ints,
) -> Iterator[Complexes]:
    """Each site's in turn, by step."""
    settings = scenario.households
    # With no network, reactive power has nothing to load.
    lagging = complex(
        1, 0 if scenario.network.homes else math.tan(math.acos(settings.power_factor))
    )
    day = usual_day(clock) if settings.source == "peaks" else None
    for site, connection in enumerate(feeder.connections):
        load, name = connection.load, connection.name.lower()
        if site in measured:
            kva = measured[site] + 1j * lagging.imag * measured[site].clip(0)
        elif settings.source == "generated" and load.scale.real > 0 and homes[site]:
            names = [name, *(f"{name}#{n}" for n in range(1, min(homes[site], _MOST_GENERATED)))]
            each = [
                household_kw(clock, scenario.seed, n, settings.daily_kwh, latitude) for n in names
            ]
            kva = lagging * homes[site] * np.mean(each, axis=0)
        elif connection.store:
            kva = _within(connection.store, _follow(load, clock).real, clock.step_hours)
        elif day is not None and connection.is_load and load.scale.real > 0 and not load.profile:
            kva = load.scale * day
        else:
            kva = _follow(load, clock)
        yield kva


def available_pv_kw(
    scenario: Scenario,
    feeder: Feeder,
    clock: Clock,
    sites: Sites,
    location: tuple[float, float],
    measured: Mapping[int, Floats],
) -> Iterator[Floats]:
    """Each site's in turn. PV follows a user's profile, else the feeder's shapes, else the sun."""
    sun = None
    for site, connection in enumerate(feeder.connections):
        if not (rating_kw := sites.pv_rating_kw[site]):
            per_kw: Floats = np.zeros(clock.steps)
        elif site in measured:
            per_kw = measured[site]
        elif connection.pv and all(shape.profile for shape in connection.pv):
            own_kw = sum(_follow(shape, clock).real for shape in connection.pv)
            per_kw = np.clip(own_kw / (connection.pv_rating_kw or math.inf), 0, 1)
        else:
            sun = (
                pv_per_kw(clock, scenario.seed, *location, scenario.pv.weather)
                if sun is None
                else sun
            )
            roof = stream(scenario.seed, "roof", connection.name.lower()).integers(len(ROOF_TURNS))
            per_kw = sun[:, roof]
        yield rating_kw * per_kw


def _within(store: Store, kw: Floats, hours: float) -> Floats:
    """A storage unit's schedule, as far as its energy lets it keep to that."""
    stored_kwh, kept_kw = store.start_kwh, kw.copy()
    for step, asked_kw in enumerate(kw):
        rate = hours * (store.charge_efficiency if asked_kw > 0 else 1 / store.discharge_efficiency)
        room_kwh = min(store.least_kwh - stored_kwh, 0), max(store.most_kwh - stored_kwh, 0)
        change_kwh = min(max(asked_kw * rate, room_kwh[0]), room_kwh[1])
        kept_kw[step], stored_kwh = change_kwh / rate, stored_kwh + change_kwh
    return kept_kw


def _follow(shape: Shape, clock: Clock) -> Complexes:
    """A feeder's shape starts at local midnight on 1 January, and repeats in whole days."""
    if shape.profile is None:
        return np.full(clock.steps, shape.scale, complex)
    hours, period = clock.wall_hours, shape.profile.period_hours
    if period >= _YEAR_HOURS:
        hours = 24 * (clock.times.day_of_year.to_numpy() - 1) + hours % 24
    elif period > 24:
        hours = (hours + 24 * (clock.days.day_of_year[0] - 1)) % (
            24 * math.floor(period / 24 + 1e-6)
        )
    return complex(shape.scale) * shape.profile.means(hours, clock.step_hours)
