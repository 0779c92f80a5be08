"""The real mechanism, run on from the last plan as if every forecast came true."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederflex.live.control.planner import (
    Plan,
    Situation,
    expected_reading,
    fork,
    propose,
    resume_rules,
)
from feederflex.live.control.situations import later
from feederflex.live.model.plant import Plant
from feederflex.model.arrays import Bools, Floats
from feederflex.model.forecast import HORIZON_HOURS
from feederflex.model.step import NO_VISIT, Envelope, Observation, Reading, Request
from feederflex.plugin.guard import Guard, GuardSetup
from feederflex.plugin.mechanism import Setup

READY_KWH = 0.1
_DUST = 1e-6


class Estimate(NamedTuple):
    """What becomes of a car.

    Attributes:
        ready: When it has what it needs, and keeps it.
        is_complete: It was followed until it leaves, and not only as far as forecasts go.
        begins: The first step in which it charges.
        is_cheaper: Its energy has a lower mean price than the plan's own step.
        is_crowded: At some time it got less than the mechanism wanted for it.
    """

    ready: float | None
    lacking_kwh: float
    is_complete: bool
    begins: float | None
    is_cheaper: bool
    is_crowded: bool


class Rehearsal:
    """It follows some rows' cars until they leave. Others go when they are due and ready.

    Attributes:
        price: What a kWh costs a car in the latest step, by site.
    """

    def __init__(
        self, plant: Plant, plan: Plan, situation: Situation, departures: Mapping[int, float]
    ) -> None:
        self._plant, self._plan, self._situation = plant, plan, situation
        self._loop, self._fleet = fork(plan.loop), deepcopy(situation.fleet)
        self._loop.guard = _LikelyGuard(self._loop.mechanism.setup, self._fleet.least_kw)
        self.books, count = self._loop.books, len(self._fleet.visit)
        self._horizon = situation.start + 3600 * HORIZON_HOURS
        self._due, self._lacking_kwh, self._saving, self._cut_kw = np.zeros((4, count))
        self._due[[*departures]] = np.maximum([*departures.values()], situation.start + 1)
        self._ready, self._begins = np.full((2, count), np.nan)
        self.price = self._first_price = _price(plan.now, plan.site_prices)

    @property
    def is_decided(self) -> bool:
        """No further step can change an estimate."""
        may_change = np.isnan(self._ready) | self._fleet.may_discharge
        return not (may_change & (self._due > 0)).any()

    def steps(self) -> Iterator[tuple[Observation, Reading]]:
        """The plan's own, and then all until the last departure."""
        plan, loop, first = self._plan, self._loop, self._situation.start
        loop.settle(plan.now, reading := plan.as_planned())
        yield plan.now, reading
        resume_rules(loop.rules, self._fleet)
        last = min(self._due.max(), self._horizon)
        for ahead, start in enumerate(range(first, int(last), self._plant.step_seconds), 1):
            yield self._step(ahead, start)

    def estimate(self, row: int) -> Estimate:
        times = self._ready[row], self._begins[row]
        ready, begins = (None if np.isnan(time) else float(time) for time in times)
        return Estimate(
            ready,
            0.0 if ready else float(self._lacking_kwh[row]),
            bool(self._due[row] <= self._horizon),
            begins,
            bool(self._saving[row] > _DUST),
            bool(self._cut_kw[row] > _DUST),
        )

    def _is_met(self) -> Bools:
        return self._fleet.target_kwh - self._fleet.stored_kwh <= READY_KWH

    def _step(self, ahead: int, start: int) -> tuple[Observation, Reading]:
        loop, fleet, first = self._loop, self._fleet, self._situation
        was_met, is_followed = self._is_met(), start < self._due
        fleet.visit[(fleet.depart <= start) & was_met & ~is_followed] = NO_VISIT
        situation = replace(
            later(self._plant, first, ahead - 1) if ahead > 1 else first, fleet=fleet
        )
        now, proposal = propose(loop, situation, self._plan.now.step + ahead)
        self.price = _price(now, loop.site_prices(now))
        decision = loop.limit(seen := fleet.as_seen(now), proposal)
        wanted_kw = np.minimum(proposal.car_kw, seen.cars.needed_kw)
        is_cut = is_followed & (wanted_kw >= fleet.least_kw)
        self._cut_kw += is_cut * (wanted_kw - decision.dispatch.car_kw).clip(0)
        decision.dispatch.car_kw = np.minimum(decision.dispatch.car_kw, fleet.taken_kw)
        loop.settle(now, reading := expected_reading(loop, now, decision))
        fleet.stored_kwh = np.where(fleet.visit == NO_VISIT, fleet.stored_kwh, reading.stored_kwh)

        charges = is_followed & (reading.car_kw > _DUST)
        self._begins[charges & np.isnan(self._begins)] = start
        fall = (self._first_price - self.price)[fleet.sites.cars.site]
        self._saving += charges * reading.car_kw * fall
        met = np.where(was_met, start, np.minimum(start + self._plant.step_seconds, self._due))
        ready = np.where(self._is_met(), np.fmin(self._ready, met), np.nan)
        lacking_kwh = (fleet.target_kwh - fleet.stored_kwh) / fleet.sites.cars.charge_efficiency
        self._ready[is_followed] = ready[is_followed]
        self._lacking_kwh[is_followed] = lacking_kwh[is_followed]
        return now, reading


def _price(now: Observation, site_prices: Floats | None) -> Floats:
    tariff = now.forecast.prices.time_of_use
    return np.full(len(now.sites), (tariff if site_prices is None else site_prices)[0])


class _LikelyGuard(Guard):
    """Shares out the room that the real guard has announced. It checks nothing, and is quick."""

    def __init__(self, setup: Setup, least_kw: Floats) -> None:
        super().__init__(
            GuardSetup("likely", None, setup.limits, setup.sites, np.zeros(0, complex))
        )
        self._allowance = setup.allowance
        self._least_kw = setup.sites.chargers.least(np.where(least_kw > 0, least_kw, np.inf))

    def limit(self, request: Request) -> Envelope | None:
        allowance, home_kw = self._allowance, request.import_floor_kw
        if np.isinf(allowance.firm_import_kw).all():
            return None
        charger_kw = self.sites.chargers.total(self.sites.cars.charger_kw)
        spare_kw = (allowance.firm_import_kw - home_kw).clip(0) / allowance.firm_share
        room_kw = np.minimum(spare_kw, charger_kw).sum()
        asked_kw = (np.minimum(request.net_kw, allowance.most_import_kw) - home_kw).clip(0)
        by_urgency = np.argsort(request.slack_hours, kind="stable")
        before_kw = np.empty_like(asked_kw)
        before_kw[by_urgency] = asked_kw[by_urgency].cumsum() - asked_kw[by_urgency]
        granted_kw = (room_kw - before_kw).clip(0, asked_kw)
        # Or what is too little to run on would be offered to each car in turn.
        left_kw = request.car_kw - (asked_kw - granted_kw)
        granted_kw[(granted_kw < asked_kw) & (left_kw < self._least_kw - _DUST)] = 0
        return Envelope(home_kw + granted_kw, np.full(len(home_kw), np.inf))
