"""Simulated cars, panels and meters."""

import numpy as np

from feederflex.engine.loop import Decision
from feederflex.model.forecast import Forecaster
from feederflex.model.step import NO_VISIT, CarState, Observation, Reading
from feederflex.model.world import World

_ROUNDING = 1e-9


class SimulatedDevices:
    """Devices that do exactly as they are told.

    A charger serves one visit in a step, so a car that arrives in the step in which the last one
    left waits for the next.

    Attributes:
        start_hours: When each visit's car can first draw power.
        stored_kwh: The energy in each visit's battery, now or when it left.
    """

    def __init__(self, world: World, forecaster: Forecaster) -> None:
        self._world = world
        self._forecaster = forecaster
        self._cars = world.sites.cars
        self._step_hours = world.clock.step_hours
        visits = world.visits
        self._visit_at = np.full((world.clock.steps, len(world.sites)), NO_VISIT, np.int32)
        first = np.floor(visits.arrive_hours / self._step_hours + _ROUNDING).astype(int)
        after = np.ceil(visits.depart_hours / self._step_hours - _ROUNDING).astype(int)
        free_from = np.zeros(len(world.sites), int)
        for visit in np.argsort(visits.arrive_hours, kind="stable"):
            site = visits.site[visit]
            first[visit] = max(first[visit], free_from[site])
            self._visit_at[first[visit] : after[visit], site] = visit
            free_from[site] = after[visit]
        # A last entry of zeros stands for `NO_VISIT`.
        self._start_hours = np.append(np.maximum(visits.arrive_hours, first * self._step_hours), 0)
        self._depart_hours = np.append(visits.depart_hours, 0)
        self._announced_hours = np.append(visits.announced_hours, 0)
        self._target_kwh = np.append(visits.target_kwh, 0)
        self._stored_kwh = np.append(visits.arrival_kwh, 0)
        self.start_hours, self.stored_kwh = self._start_hours[:-1], self._stored_kwh[:-1]

    def observe(self, step: int) -> Observation:
        world, visit, now = self._world, self._visit_at[step], step * self._step_hours
        cars = CarState.of(
            self._cars,
            self._step_hours,
            visit=visit,
            stored_kwh=self._stored_kwh.take(visit),
            target_kwh=self._target_kwh.take(visit),
            arrive_hours=np.maximum(self._start_hours.take(visit) - now, 0),
            unplug_hours=np.maximum(self._depart_hours.take(visit) - now, 0),
            depart_hours=np.maximum(self._announced_hours.take(visit) - now, 0),
        )
        return Observation(
            step,
            world.household_kw[step],
            world.household_kvar[step],
            world.pv_kw[step],
            cars,
            self._forecaster.at(step),
        )

    def act(self, now: Observation, decision: Decision) -> Reading:
        dispatch, envelope = decision.dispatch, decision.envelope
        stored_kwh = self._cars.stored_after(now.cars.stored_kwh, dispatch.car_kw, self._step_hours)
        self._stored_kwh[now.cars.visit] = stored_kwh
        kvar = now.household_kvar
        if envelope and envelope.pv_kvar is not None:
            kvar = kvar + envelope.pv_kvar
        net_kw = dispatch.net_kw(now.household_kw)
        return Reading(net_kw, kvar, dispatch.car_kw, dispatch.pv_kw, stored_kwh)
