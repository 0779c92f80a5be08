"""Tables of what the sites and their cars did."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from feederflex.engine.results.columns import labels, rounded, table
from feederflex.engine.simulation import Simulation
from feederflex.model.world import World


def devices_parts(simulation: Simulation) -> Iterator[pd.DataFrame]:
    """All that devices metered, by step and site: powers summed, and the rest as a mean."""
    trace = simulation.trace
    for rows in trace.parts:
        yield table(
            **_step_and_site(simulation.world, rows),
            household_kw=trace.household_kw[rows].ravel(),
            **{
                name: rounded(kind.site.total(own) if name.endswith("_kw") else kind.site.mean(own))
                for kind in simulation.devices.kinds
                for name, own in trace.metered_in(kind.name, rows).items()
            },
        )


def chargers_parts(simulation: Simulation) -> Iterator[pd.DataFrame]:
    """Only where a site has several; else the table of devices says it all."""
    world, sites, trace = simulation.world, simulation.world.sites, simulation.trace
    (fitted,) = sites.cars.charger_kw.nonzero()
    for rows in () if sites.chargers.is_one_each else trace.parts:
        each = np.tile(fitted.astype(np.int32), rows.stop - rows.start)
        yield table(
            time=world.clock.times[rows].repeat(len(fitted)),
            site=labels(sites.cars.site[each], sites.names),
            charger=labels(each, sites.charger_names),
            **{name: rounded(kw[:, fitted]) for name, kw in trace.metered_in("car", rows).items()},
        )


def envelopes_parts(simulation: Simulation) -> Iterator[pd.DataFrame]:
    trace = simulation.trace
    if trace.envelope_kw is None:
        return
    is_ever_negative = any(kw.min() < 0 for kw in trace.envelope_kw)
    for rows in trace.parts:
        kw, exact = trace.envelope_kw[rows], {}
        if is_ever_negative:
            exact = {"least_kw": rounded(-kw[:, 1]), "most_kw": rounded(kw[:, 0])}
            # Only beside generation that nobody controls would a limit of 0 mislead.
            is_plain = trace.household_kw[rows].min(axis=1) >= 0
            kw[is_plain] = kw[is_plain].clip(0)
        yield table(
            **_step_and_site(simulation.world, rows),
            import_kw=rounded(kw[:, 0]),
            export_kw=rounded(kw[:, 1]),
            **exact,
        )


def visits_table(simulation: Simulation) -> pd.DataFrame:
    """A lack that a car brings with it was an earlier visit's shortfall, and counts once."""
    world, devices = simulation.world, simulation.devices.chargers
    visits, clock, cars = world.visits, world.clock, world.sites.cars
    efficiency, charger_kw = cars.charge_efficiency[visits.charger], cars.charger_kw[visits.charger]
    departure_kwh, arrival_kwh = simulation.see_cars_out(), devices.arrival_kwh
    lacking_kwh = (visits.target_kwh - arrival_kwh) / efficiency
    needed_kwh = np.minimum(lacking_kwh, visits.trip_kwh / efficiency)
    gained_kwh = (departure_kwh - arrival_kwh) / efficiency
    possible_kwh = charger_kw * (visits.depart_hours - devices.start_hours).clip(0)
    return table(
        vehicle=pd.array(visits.vehicle, "str"),
        site=labels(cars.site[visits.charger], world.sites.names),
        arrive=clock.at_hours(visits.arrive_hours),
        depart=clock.at_hours(visits.depart_hours),
        needed_kwh=rounded(needed_kwh),
        delivered_kwh=rounded((devices.stored_kwh[:-1] - arrival_kwh) / efficiency),
        shortfall_kwh=rounded((needed_kwh - gained_kwh).clip(0)),
        reachable=needed_kwh <= possible_kwh + 1e-6,
        finished=visits.depart_hours < clock.hours + 1e-9,
        missed_kwh=rounded((np.minimum(lacking_kwh, possible_kwh) - gained_kwh).clip(0)),
        trip_kwh=rounded(visits.trip_kwh),
        arrival_kwh=rounded(arrival_kwh),
        departure_kwh=rounded(departure_kwh),
        target_kwh=rounded(visits.target_kwh),
        charger=labels(visits.charger, world.sites.charger_names),
    )


def _step_and_site(world: World, rows: slice) -> dict[str, Any]:
    sites = np.tile(np.arange(len(world.sites), dtype=np.int32), rows.stop - rows.start)
    return {
        "time": world.clock.times[rows].repeat(len(world.sites)),
        "site": labels(sites, world.sites.names),
    }
