"""The households' own side. Appliances, deadlines and batteries stay here; only offers leave."""

import numpy as np

from feederflex.mechanisms.base import Setup
from feederflex.mechanisms.vpp.fronts import Households, household_fronts
from feederflex.mechanisms.vpp.interval import Offers
from feederflex.mechanisms.vpp.settings import VppSettings
from feederflex.model.appliances import COOLING
from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.step import NO_VISIT, Dispatch, Observation

_BATTERY_HOURS = 3.0  # it trades in about this many of a day's cheapest and dearest hours
_CAR_SPREAD = 2.0  # a car likes the cheapest hours for this many times its charging time


class Homes:
    """Turns each household's state into offers, and an agreed offer into set points."""

    def __init__(self, setup: Setup, settings: VppSettings) -> None:
        self._setup, self._settings, self._hours = setup, settings, setup.clock.step_hours
        self._visit, self._pace_kw = np.full(len(setup.sites), NO_VISIT), np.zeros(len(setup.sites))

    def offers(self, now: Observation, reserve_kw: Floats) -> Offers:
        settings, count = self._settings, len(now.household_kw)
        self._must_kw = self._least_car_kw(now, reserve_kw)
        fixed_kw = now.household_kw + self._must_kw - now.pv_kw
        car_kw, state = now.cars.needed_kw - self._must_kw, now.appliances
        optional_kw = state.optional_kw if state else np.zeros((count, 0))
        self._order = np.argsort(
            state.run_hours + state.slack_hours if state else optional_kw, axis=1, kind="stable"
        )
        low_kw, high_kw = now.battery_range_kw or (np.zeros(count), np.zeros(count))
        if settings.households == "paper":
            ideal_kw = np.where(fixed_kw + low_kw < 0, -np.inf, np.inf)
        else:
            # Whatever the price, its own PV is better used than sold.
            most_kw = fixed_kw + car_kw + optional_kw.sum(axis=1)
            ideal_kw = np.maximum(fixed_kw + self._wished_load_kw(now, car_kw), most_kw.clip(max=0))
            low_kw, high_kw, battery_kw = self._battery_wish(now, fixed_kw, ideal_kw)
            ideal_kw += battery_kw
        # A car that the guard has left no time must not compete with its own home's battery.
        high_kw = np.where(reserve_kw > 0, np.minimum(high_kw, (-fixed_kw).clip(0)), high_kw)
        self._own_battery_kw = np.clip(-fixed_kw, low_kw, high_kw)
        by_deadline_kw = np.take_along_axis(optional_kw, self._order, axis=1)
        self._fronts = household_fronts(
            Households(fixed_kw, by_deadline_kw, car_kw, high_kw, -low_kw),
            solver=settings.solver,
            offers=settings.offers,
            generations=settings.generations,
            seed=self._setup.seed + now.step,
        )
        net_kw = self._fronts.net_kw
        ideal_kw = ideal_kw.clip(net_kw.min(axis=1), net_kw.max(axis=1))
        return Offers(
            net_kw, abs(net_kw - ideal_kw[:, None]).argmin(axis=1), fixed_kw + self._own_battery_kw
        )

    def dispatch(self, now: Observation, chosen: Ints, agreed: Bools) -> Dispatch:
        """With no deal, a household runs what cannot wait, and its battery serves that."""
        at = np.arange(len(chosen)), chosen
        dispatch = Dispatch(self._must_kw + self._fronts.car_kw[at] * agreed, now.pv_kw)
        if now.battery_range_kw:
            dispatch.battery_kw = np.where(
                agreed, self._fronts.battery_kw[at], self._own_battery_kw
            )
        if now.appliances:
            dispatch.appliance_kw = np.zeros_like(now.appliances.optional_kw)
            np.put_along_axis(
                dispatch.appliance_kw, self._order, self._fronts.on[at] & agreed[:, None], axis=1
            )
            dispatch.appliance_kw *= now.appliances.optional_kw
        return dispatch

    def _least_car_kw(self, now: Observation, reserve_kw: Floats) -> Floats:
        """Keeping a pace stops cars that all waited from making a peak before they leave."""
        cars = now.cars
        stay_hours = np.maximum(cars.depart_hours - cars.arrive_hours, 1e-9)
        pace_kw = self._settings.catch_up * cars.need_kwh / stay_hours
        self._pace_kw, self._visit = (
            np.where(cars.visit == self._visit, self._pace_kw, pace_kw),
            cars.visit,
        )
        behind_kwh = cars.need_kwh - self._pace_kw * np.maximum(cars.depart_hours - self._hours, 0)
        return np.maximum(behind_kwh / self._hours, reserve_kw).clip(0, cars.needed_kw)

    def _wished_load_kw(self, now: Observation, car_kw: Floats) -> Floats:
        """Run what would not fit into the cheaper steps before its deadline."""
        price = now.forecast.prices.time_of_use
        cheaper_hours = np.append(0, np.cumsum(price < price[0])) * self._hours

        def cheaper_before(hours: Floats) -> Floats:
            return cheaper_hours.take((hours / self._hours + 1e-9).astype(int), mode="clip")

        run_hours = now.cars.need_kwh / np.maximum(self._setup.sites.cars.charger_kw, 1e-9)
        load_kw = (
            car_kw * (cheaper_before(now.cars.depart_hours) < _CAR_SPREAD * run_hours) / _CAR_SPREAD
        )
        if state := now.appliances:
            wished = cheaper_before(state.run_hours + state.slack_hours) < state.run_hours
            wished[:, COOLING] = price[0] <= price[: round(24 / self._hours)].mean() + 1e-12
            load_kw += (state.optional_kw * wished).sum(axis=1)
        return load_kw

    def _battery_wish(
        self, now: Observation, fixed_kw: Floats, wished_kw: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The range that a battery offers, and its wish. It trades only where that pays."""
        if not ((batteries := self._setup.sites.batteries) and now.battery_range_kw):
            return 0 * fixed_kw, 0 * fixed_kw, 0 * fixed_kw
        (low_kw, high_kw), forecast = now.battery_range_kw, now.forecast
        day, share = slice(round(24 / self._hours)), _BATTERY_HOURS / 24
        price, feed_in = forecast.prices.time_of_use[day], forecast.prices.feed_in[day]
        cheap, dear = np.quantile(price, [share, 1 - share])
        sells = (feed_in[0] >= batteries.break_even(cheap)) & (price[0] >= dear)
        surplus_kwh = (forecast.pv_kw[day] - forecast.household_kw[day]).clip(0).cumsum(
            axis=0
        ) * self._hours
        sun_refills = surplus_kwh[-1] > batteries.max_kwh / 2
        buys = (dear >= batteries.break_even(price[0])) & (price[0] <= cheap) & ~sun_refills
        # What the sun will replace can go to the car as well, evenly until it does.
        spare_kw = now.battery_kwh / (self._hours * (1 + (surplus_kwh <= 0).sum(axis=0)))
        spare_kw *= sun_refills & (price[0] >= batteries.break_even(feed_in.mean()))
        supplied_kw = np.maximum((now.household_kw - now.pv_kw).clip(0), spare_kw)
        low_kw = np.where(sells, low_kw, np.maximum(low_kw, -supplied_kw)) * ~buys
        high_kw = np.where(buys, high_kw, np.minimum(high_kw, (-fixed_kw).clip(0)))
        bought_kw = np.minimum(
            batteries.charger_kw / 2 - wished_kw, high_kw
        )  # after the car, not on top
        own_kw = np.clip(-wished_kw, low_kw, high_kw)
        return (
            low_kw,
            high_kw,
            np.where(sells, low_kw, np.where(buys, np.maximum(own_kw, bought_kw), own_kw)),
        )
