"""A run whose physics goes by ticks, and whose operator may know less than the truth.

The truth is in this module and in the meters. What it hands to the loop and to the corrector comes
from the belief, unless the meters are perfect.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from feederflex.engine.charger_rules import URGENT_HOURS
from feederflex.engine.loop import Decision, StepLoop
from feederflex.engine.meters import SimulatedMeters
from feederflex.engine.set_points import Corrector, SetPoints, in_tick, pv_cap_kw
from feederflex.engine.simulation import Simulation
from feederflex.grid.limits import Limits
from feederflex.grid.network import Flow
from feederflex.knowledge.belief import Belief
from feederflex.knowledge.head_meter import HEAD_METER_FAULT
from feederflex.knowledge.readings import Readings
from feederflex.model.arrays import Complexes, Floats, read_only
from feederflex.model.forecaster import Forecaster, ForecastSettings
from feederflex.model.spool import spooled_full
from feederflex.model.step import (
    NO_VISIT,
    CarState,
    Dispatch,
    Envelope,
    Event,
    Observation,
    Reading,
)
from feederflex.model.world import World
from feederflex.plugin.fitting import fit_connections, fit_dispatch


class TickedSimulation(Simulation):
    """The step's tables have the means over its ticks.

    Attributes:
        tick_kva: What each port drew in each tick.
        margins: The belief's, by step.
    """

    def __init__(
        self,
        world: World,
        limits: Limits,
        loop: StepLoop,
        forecaster: Forecaster,
        belief: Belief | None,
        seed: int,
    ) -> None:
        self._is_blind = bool(belief and belief.settings.meters != "perfect")
        self._forecaster, unseen = forecaster, Forecaster(world, ForecastSettings(), seed)
        super().__init__(world, limits, loop, unseen if self._is_blind else forecaster)
        assert world.ticks
        self.ticks, self.belief = world.ticks, belief
        self._hours = world.ticks.clock.step_hours
        self._parts = world.ticks.clock.steps // world.clock.steps
        self.tick_kva = spooled_full((world.ticks.clock.steps, self.network.ports), 0, complex)
        self._car_kw = spooled_full(self.tick_kva.shape, 0, np.float32)
        self._corrects = bool(belief and belief.settings.feedback and loop.guard.corrects)
        self._corrector = Corrector(loop.rules if self._corrects else None, self._hours)
        self._meters = belief and SimulatedMeters(self.network, world.sites, belief.settings, seed)
        self._on_their_way: deque[tuple[int, Readings]] = deque()
        self._past = spooled_full((3, world.clock.steps, len(world.sites)), 0)
        self.margins = np.zeros((2, world.clock.steps))
        self._had_fault = False

    def advance(self, step: int) -> None:
        true = self.observe(step)
        if self.belief:
            self._review(self.belief, step)
        now = self._as_believed(true, self.belief) if self.belief and self._is_blind else true
        decision = self.loop.decide(now)
        done, cut_kw = self._run_ticks(true, now, decision)
        reading = self.enact(true, replace(decision, dispatch=done))
        self.trace.cut_kw[step] = cut_kw
        # By now it is known when the cars that were planned for did leave.
        stayed = zip(true.cars, now.cars, strict=True)
        is_known = now.cars.visit == true.cars.visit
        cars = CarState(*(read_only(np.where(is_known, *both)) for both in stayed))
        self.loop.settle(now._replace(cars=cars), reading)

    def household_kva(self, rows: slice) -> Complexes:
        steps = np.arange(rows.start, rows.stop) // self._parts
        means = self.world.household_kw[steps] + 1j * self.world.household_kvar[steps]
        return means + self.ticks.ripple_kva[rows]

    def port_power(self, rows: slice) -> tuple[Complexes, Floats]:
        return self.tick_kva[rows], self._car_kw[rows]

    def _solved(self, now: Observation, reading: Reading) -> tuple[Reading, Flow]:
        """The step's mean power, with the controls where its last tick left them."""
        kva = self.tick_kva[now.step * self._parts :][: self._parts].mean(axis=0)
        net_kva = self.wiring.by_site(kva)
        household_kw = reading.household_kw + net_kva.real - reading.net_kw
        reading = reading._replace(net_kw=net_kva.real, net_kvar=net_kva.imag)
        return reading._replace(household_kw=household_kw), self.grid.network.solve(kva)

    def _review(self, belief: Belief, step: int) -> None:
        limits = belief.review()
        if self._is_blind or belief.map is not self.limits:
            self.loop.revise(limits, step)
        self.margins[:, step] = belief.margins()
        if (fault := belief.head_meter.fault) and not self._had_fault:
            self.trace.events.append((step, Event(HEAD_METER_FAULT, fault)))
        self._had_fault = bool(fault)

    def _as_believed(self, true: Observation, belief: Belief) -> Observation:
        """Homes as they are estimated; and the cars that are there, for as long as they said."""
        step, hours, cars = true.step, self.world.clock.step_hours, true.cars
        self._past[:, step] = belief.last_step()
        forecast = self._forecaster.at(step, self._past)
        is_there = (cars.plugged_hours > 0) & (cars.arrive_hours < 1e-9)
        names = "stored_kwh", "target_kwh", "trip_kwh", "arrive_hours", "depart_hours"
        known = {name: getattr(cars, name) * is_there for name in names}
        visit = np.where(is_there, cars.visit, NO_VISIT)
        cars = CarState.of(
            true.sites.cars, hours, visit=visit, unplug_hours=known["depart_hours"], **known
        )
        homes = forecast.household_kw[0], forecast.household_kvar[0], forecast.pv_kw[0]
        return Observation(step, true.sites, *homes, cars, forecast, true.devices)

    def _run_ticks(
        self, true: Observation, now: Observation, decision: Decision
    ) -> tuple[Dispatch, float]:
        """Return the devices' mean powers, and by how much they were held back."""
        dispatch, envelope, belief = decision.dispatch, decision.envelope, self.belief
        rate_kw = dispatch.car_kw * self.world.clock.step_hours / now.cars.plugged_hours.clip(1e-9)
        step = SetPoints(rate_kw, pv_cap_kw(dispatch, now.pv_kw), dispatch.device_kw)
        newcomer_kw = self._newcomers_kw(true, now, decision)
        cut_kw = abs(now.net_kw(decision.proposal) - now.net_kw(dispatch)).sum()
        planned, there = self._plugged(now.cars), self._plugged(true.cars)
        done = []
        for part, tick in enumerate(range(now.step * self._parts, (now.step + 1) * self._parts)):
            has_come = there[part - 1] > 0 if part else 0
            points = step._replace(car_kw=rate_kw * planned[part] + newcomer_kw * has_come)
            if belief and self._corrects:
                present, asked = belief.present(tick), points
                hours_left = (self._parts - part) * self._hours if part else np.inf
                points = self._corrector.correct(now, asked, present, hours_left)
                if points is not asked:
                    old, new = (now.net_kw(one.under(present.pv_kw)) for one in (asked, points))
                    cut_kw += abs(old - new).sum() / self._parts
            share = np.minimum(there[part] / np.where(planned[part], planned[part], 1), 1)
            done.append(self._run_tick(tick, true, points, share, envelope))
        stores = {kind.name for kind in true.devices if not kind.is_load}
        means = {name: np.mean([one.device_kw[name] for one in done], axis=0) for name in stores}
        car_kw, pv_kw = (
            np.mean([d.car_kw for d in done], axis=0),
            np.mean([d.pv_kw for d in done], axis=0),
        )
        return Dispatch(car_kw, pv_kw, device_kw=dispatch.device_kw | means), cut_kw

    def _run_tick(
        self,
        tick: int,
        true: Observation,
        points: SetPoints,
        share: Floats,
        envelope: Envelope | None,
    ) -> Dispatch:
        """Cars are there for a `share` of what was planned. Each site holds its own limits."""
        pv_kw = self.ticks.pv_kw[tick]
        household_kva: Complexes = (
            true.household_kw + 1j * true.household_kvar + self.ticks.ripple_kva[tick]
        )
        done = points.under(pv_kw)
        at_meter = envelope if envelope and not envelope.is_grant else None
        if at_meter or true.sites.has_limits or self._corrector.rules:
            local = in_tick(true, points, household_kva, pv_kw, self._hours)
            done = fit_connections(local, done)
            done = fit_dispatch(local, done, at_meter) if at_meter else done
            done.car_kw = self._corrector.as_run(local, points.car_kw, done.car_kw)
        done.car_kw = share * done.car_kw
        pv_kvar = 0 if envelope is None or envelope.pv_kvar is None else envelope.pv_kvar
        device_kw, wiring, car_kw = true.device_kw(done), self.wiring, done.car_kw
        car_kva = wiring.port_kva(true.by_site(car_kw) + 0j, car_kw)
        if self.grid.physics.is_fixed:
            home_kva: Complexes = household_kva - done.pv_kw + 1j * pv_kvar
            household = household_kva.real, household_kva.imag
            kva: Complexes = wiring.port_kva(home_kva + device_kw, None, household) + car_kva
        else:
            rest_kva = 1j * pv_kvar + (device_kw + true.by_site(car_kw)) + 0j
            flow, household_kva, pv_kva = self.grid.run_sites(
                tick, wiring, household_kva, done.pv_kw, rest_kva, car_kw
            )
            kva, home_kva, done.pv_kw = flow.kva, household_kva - pv_kva + 1j * pv_kvar, pv_kva.real
        self.tick_kva[tick], self._car_kw[tick] = kva, car_kva.real
        if (belief := self.belief) and self._meters:
            self._meters.move_to(self.grid.network)
            readings = self._meters.read(kva, home_kva, pv_kw, car_kw, points, device_kw)
            self._on_their_way.append((tick, readings))
            if len(self._on_their_way) == belief.age_ticks:
                tick, readings = self._on_their_way.popleft()
                belief.take(tick, readings, self.ticks.clear_sky[tick])
        return done

    def _plugged(self, cars: CarState) -> Floats:
        """For which part of each tick each car is plugged in."""
        starts = np.arange(self._parts)[:, None]
        arrive, leave = (
            cars.arrive_hours / self._hours,
            (cars.arrive_hours + cars.plugged_hours) / self._hours,
        )
        return ((leave - starts).clip(0, 1) - (arrive - starts).clip(0, 1)).round(9)

    def _newcomers_kw(self, true: Observation, now: Observation, decision: Decision) -> Floats:
        """A car that comes unforeseen waits for the next step, unless it has no time to lose.

        Then it takes what its site's envelope leaves, from the tick after the one in which it came.
        """
        cars, envelope = true.cars, decision.envelope
        is_hurried = (now.cars.visit != cars.visit) & (cars.slack_hours < URGENT_HOURS)
        kw = (
            is_hurried
            * cars.needed_kw
            * self.world.clock.step_hours
            / cars.plugged_hours.clip(1e-9)
        )
        if envelope is None or not envelope.is_grant:
            return kw
        room_kw = (envelope.import_kw - now.net_kw(decision.dispatch)).clip(0)
        return np.minimum(kw, (room_kw / true.sites.charger_count.clip(1))[true.sites.cars.site])
