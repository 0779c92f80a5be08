"""Chargers, and the cars that come and go."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from feederflex._jit import compiled
from feederflex.model.arrays import Floats, Ints
from feederflex.model.devices import Devices
from feederflex.model.occupancy import Occupancy
from feederflex.model.step import CarState, car_state
from feederflex.model.world import World


class Chargers(Devices[CarState]):
    """The rows of `Cars`.

    Attributes:
        visit_at: By step and charger.
        start_hours: When each visit's car can first draw power.
        arrival_kwh: The energy in each visit's battery when it came.
        stored_kwh: The same now, or when it left. A last entry stands for `NO_VISIT`.
    """

    name = "car"

    def __init__(self, world: World) -> None:
        self.site, self._cars, self._clock = world.sites.chargers, world.sites.cars, world.clock
        self._visits = visits = world.visits
        self.visit_at, first_step, self.start_hours = Occupancy.of(world)
        self._by_first_step = np.argsort(first_step, kind="stable").tolist()
        self._arrivals = np.searchsorted(
            np.sort(first_step), np.arange(len(self.visit_at) + 2)
        ).tolist()
        times = [self.start_hours, visits.depart_hours, visits.announced_hours]
        self._facts = np.pad([visits.target_kwh, *times, visits.trip_kwh], ((0, 0), (0, 1)))
        self.arrival_kwh, self.stored_kwh = (
            visits.arrival_kwh.copy(),
            np.append(visits.arrival_kwh, 0),
        )
        self._let_cars_arrive(0)

    def continued(self) -> Self:
        """A copy to go on with after the run."""
        later = copy(self)
        later.stored_kwh = self.stored_kwh.copy()
        return later

    def observe(self, step: int) -> CarState:
        visit, hours = self.visit_at[step], self._clock.step_hours
        given = _of_present_visits(self.stored_kwh, self._facts, visit, step * hours)
        self._now = car_state(self._cars, hours, visit, given)
        return self._now

    def act(self, step: int, kw: Floats) -> Mapping[str, Floats]:
        cars, now = self._cars, self._now
        kwh = cars.stored_after(now.stored_kwh, kw, self._clock.step_hours)
        soc = _keep(self.stored_kwh, now.visit, kwh, now.plugged_hours, cars.battery_kwh)
        self._let_cars_arrive(step + 1)
        return {"car_kw": kw, "car_soc": soc}

    def wear_cost(self, metered: Mapping[str, Floats]) -> float:
        return abs(metered["car_kw"]).sum(axis=0) @ self._cars.wear_cost * self._clock.step_hours

    def gained_kwh(self) -> float:
        """Beyond the trips before the visits that have ended."""
        visits = self._visits
        has_ended = visits.depart_hours < self._clock.hours + 1e-9
        kwh = self.stored_kwh[:-1] - self.arrival_kwh - visits.trip_kwh * has_ended
        return float((kwh / self._cars.charge_efficiency[visits.charger]).sum())

    def _let_cars_arrive(self, step: int) -> None:
        for visit in self._by_first_step[self._arrivals[step] : self._arrivals[step + 1]]:
            kwh = self._visits.arrives_with(visit, self.stored_kwh)
            self.arrival_kwh[visit] = self.stored_kwh[visit] = kwh


@compiled
def _of_present_visits(stored_kwh: Floats, facts: Floats, visits: Ints, hours: float) -> Floats:
    """The rows for `car_state`, with times counted from so many hours into the run."""
    given = np.empty((6, len(visits)))
    for car, visit in enumerate(visits):
        given[0, car], given[1, car] = stored_kwh[visit], facts[0, visit]
        for time in range(1, 4):
            given[time + 1, car] = max(facts[time, visit] - hours, 0.0)
        given[5, car] = facts[4, visit]
    return given


@compiled
def _keep(
    stored_kwh: Floats, visits: Ints, kwh: Floats, plugged_hours: Floats, battery_kwh: Floats
) -> Floats:
    """Note each car's energy by its visit, and return its state of charge if it is there."""
    soc = np.empty(len(visits))
    for car, visit in enumerate(visits):
        stored_kwh[visit] = kwh[car]
        soc[car] = kwh[car] / battery_kwh[car] if plugged_hours[car] else np.nan
    return soc
