"""The paper's seven metrics, against the same homes with nothing deferred."""

from collections import defaultdict
from typing import Any

import numpy as np

from feederflex.mechanisms.adaptation import own_use_kw
from feederflex.mechanisms.base import Setup
from feederflex.mechanisms.shadow import ShadowFleet
from feederflex.model.appliances import COOLING
from feederflex.model.arrays import Floats
from feederflex.model.sites import BATTERY_START
from feederflex.model.step import NO_VISIT, Observation, Reading


class Metrics:
    """Sums over the steps from `first_step` on."""

    def __init__(self, setup: Setup, first_step: int) -> None:
        self._hours, self._first_step = setup.clock.step_hours, first_step
        self._shadow, self._batteries = (
            ShadowFleet(setup.sites.cars, self._hours),
            setup.sites.batteries,
        )
        self._base_stored_kwh = BATTERY_START * (
            self._batteries.max_kwh if self._batteries else np.zeros(0)
        )
        self._visit = np.full(len(setup.sites), NO_VISIT)
        self._sums: dict[str, Any] = defaultdict(float)
        self.metered_kw, self.base_kw = np.zeros((2, setup.clock.steps))

    def add(self, now: Observation, reading: Reading, paid: float) -> None:
        cars, prices, hours = now.cars, now.forecast.prices, self._hours
        base_kw = self._base_kw(now)
        arrived, self._visit = (cars.visit != self._visit) & (cars.need_kwh > 0), cars.visit
        self.metered_kw[now.step], self.base_kw[now.step] = reading.net_kw.sum(), base_kw.sum()
        if now.step < self._first_step:
            return
        load_kw, sums = reading.household_kw.clip(0) + reading.car_kw, self._sums
        sums["paid"] += paid
        sums["base paid"] += (
            hours * base_kw @ np.where(base_kw > 0, prices.time_of_use[0], prices.feed_in[0])
        )
        sums["load"] += load_kw.sum()
        sums["from PV"] += np.minimum(load_kw, reading.pv_kw).sum()
        sums["from home"] += np.minimum(
            load_kw, reading.pv_kw - np.minimum(reading.battery_kw, 0)
        ).sum()
        sums["jobs"] += arrived.sum()
        sums["allowed"] += cars.slack_hours[arrived].clip(0).sum()
        sums["delay"] += cars.plugged_hours @ ((cars.need_kwh > 0) & (self._shadow.need_kwh < 1e-9))
        if (state := now.appliances) and reading.appliance_kw is not None:
            sums["jobs"] += state.is_new.sum()
            sums["allowed"] += state.slack_hours[state.is_new].sum()
            sums["delay"] += hours * (state.optional_kw > reading.appliance_kw)[:, :COOLING].sum()

    def figures(self) -> dict[str, Any]:
        sums, import_kw = self._sums, self.metered_kw[self._first_step :].clip(0)

        def share(part: float, whole: float) -> float:
            return part / whole if whole > 1e-9 else np.nan

        return {
            "peak_demand_reduction": 1
            - share(import_kw.max(), self.base_kw[self._first_step :].max()),
            "peak_to_average": share(import_kw.max(), import_kw.mean()),
            "mean_delay_hours": share(sums["delay"], sums["jobs"]),
            "flexibility_used": share(sums["delay"], sums["allowed"]),
            "cost_benefit": share(sums["base paid"] - sums["paid"], abs(sums["base paid"])),
            "self_load_satisfaction": share(sums["from home"], sums["load"]),
            "self_sufficiency": share(sums["from PV"], sums["load"]),
        }

    def _base_kw(self, now: Observation) -> Floats:
        """The forecast's present is the load with appliances run when asked."""
        household_kw, car_kw = now.forecast.household_kw[0], self._shadow.advance(now.cars)
        net_kw = household_kw + car_kw - now.pv_kw
        if batteries := self._batteries:
            range_kw = batteries.power_range(
                self._base_stored_kwh, batteries.charger_kw, self._hours
            )
            battery_kw = own_use_kw(now.pv_kw - household_kw, car_kw, range_kw)
            self._base_stored_kwh = batteries.stored_after(
                self._base_stored_kwh, battery_kw, self._hours
            )
            net_kw += battery_kw
        return net_kw
