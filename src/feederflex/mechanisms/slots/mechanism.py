"""The slots design in the step loop."""

import math
from typing import Any, Self

import numpy as np

from feederflex.mechanisms.slots.aggregator import Aggregator, Query, fill
from feederflex.mechanisms.slots.book import ReservationBook
from feederflex.mechanisms.slots.charts import CHARTS
from feederflex.mechanisms.slots.drivers import Drivers
from feederflex.mechanisms.slots.protocol import negotiate
from feederflex.mechanisms.slots.record import SlotsRecord
from feederflex.mechanisms.slots.settings import SlotsPreferences, SlotsSettings
from feederflex.model.arrays import Ints
from feederflex.model.forecast import HORIZON_HOURS
from feederflex.model.seeds import lots
from feederflex.model.step import NO_VISIT, Dispatch, Observation, Reading
from feederflex.plugin import Mechanism, Setup, Tables
from feederflex.plugin.carrying import carry
from feederflex.settlement.books import Books

_DUST_KWH = 1e-6
_RETRY_HOURS = 1.0


class Slots(Mechanism):
    """Each car books its energy when it arrives, first come, first served."""

    Settings, Preferences = SlotsSettings, SlotsPreferences
    advice, charts = "Let cars book time slots", CHARTS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        count, settings = len(self.cars), self.settings
        self._book = ReservationBook(
            setup.limits, setup.sites, math.ceil(HORIZON_HOURS / self.step_hours)
        )
        self._aggregator = Aggregator(self._book, settings, self.step_hours)
        self._drivers = Drivers(setup, settings)
        self._record = SlotsRecord(setup.limits, self.step_hours)
        self._lot = lots(setup.sites.charger_names, setup.seed, "slots")
        self._visit = np.full(count, NO_VISIT)
        self._arrived, self._asked = np.zeros((2, count))
        self._was_cut = np.zeros(count, bool)
        self._price = np.full(count, np.nan)

    def propose(self, now: Observation) -> Dispatch:
        cars, book, hours = now.cars, self._book, now.step * self.step_hours
        book.turn_page()
        changed = cars.visit != self._visit
        self._visit = cars.visit
        if changed.any():
            book.kw[:, changed] = 0  # a car that has left frees its slots
            self._arrived[changed] = hours + cars.arrive_hours[changed]
            if self.setup.is_live:  # another driver may have come
                self._drivers = Drivers(self.setup, self.settings)
        is_short = cars.need_kwh > book.kw.sum(axis=0) * self.step_hours + _DUST_KWH
        may_ask = changed | self._was_cut | (hours >= self._asked + _RETRY_HOURS)
        (queue,) = (is_short & may_ask).nonzero()
        for car in queue[np.lexsort((self._lot[queue], self._arrived[queue]))].tolist():
            self._bargain(
                now,
                car,
                "arrival" if changed[car] else "cut" if self._was_cut[car] else "still short",
            )
            self._asked[car] = hours
        booked_kw = book.kw[0].copy()
        if not self.setup.is_live:
            self._record.add_step(
                book.port_kva(now.forecast, slice(1))[0],
                book.wiring.port_kva(now.by_site(booked_kw) + 0j, booked_kw).real,
            )
        return self.with_pv(now, np.minimum(booked_kw, cars.needed_kw))

    def settle(self, now: Observation, reading: Reading, books: Books) -> None:
        """The aggregator buys booked energy at the tariff, and sells it at the agreed price."""
        booked_kw = self._book.kw[0]
        self._was_cut = reading.car_kw < np.minimum(booked_kw, now.cars.needed_kw) - _DUST_KWH
        net_kwh, has_deal = reading.net_kw * self.step_hours, ~np.isnan(self._price)
        # What the site's own PV gave the car is not for sale.
        taken_kwh = np.minimum(reading.car_kw, booked_kw).clip(0) * self.step_hours * has_deal
        total_kwh = now.by_site(taken_kwh)
        sold_kwh = now.share(net_kwh.clip(0, total_kwh), taken_kwh, 0 * taken_kwh, taken_kwh)
        if sold_kwh.any():
            owed = now.by_site(sold_kwh * np.nan_to_num(self._price))
            cost = sold_kwh.sum() * now.forecast.prices.time_of_use[0]
            books.charge(now.step, "booked energy", "aggregator", owed)
            books.pay(now.step, "energy for bookings", "aggregator", "grid", cost)
        books.settle_with_grid(now.step, net_kwh - now.by_site(sold_kwh), now.forecast.prices)

    def reconsider(self, now: Observation, cars: Ints) -> None:
        self._drivers = Drivers(self.setup, self.settings)
        self._visit = self._visit.copy()
        self._visit[cars] = NO_VISIT
        self._book.kw[:, cars] = 0  # also for a car that has just left, and so will not ask again

    def take_over(self, earlier: Self, rows: Ints) -> None:
        self._record = earlier._record
        self._record.limits = self.setup.limits
        carry(
            rows,
            (self._book.kw, earlier._book.kw),
            (self._price, earlier._price),
            (self._lot, earlier._lot),
            (self._visit, earlier._visit),
            (self._arrived, earlier._arrived),
            (self._asked, earlier._asked),
            (self._was_cut, earlier._was_cut),
        )

    def tables(self) -> Tables:
        return self._record.tables()

    def figures(self) -> dict[str, Any]:
        return self._record.figures()

    def _bargain(self, now: Observation, car: int, reason: str) -> None:
        """Give up any booking, and bargain for all that is still needed."""
        cars, book, forecast = now.cars, self._book, now.forecast
        depart_hours = float(cars.depart_hours[car])
        steps = min(math.ceil(depart_hours / self.step_hours - 1e-9), len(book.kw))
        shares = np.minimum(depart_hours / self.step_hours - np.arange(steps), 1)
        shares[0] = cars.plugged_hours[car] / self.step_hours
        book.kw[:, car], tariff = 0, forecast.prices.time_of_use[:steps]
        most_kw = self.setup.allowance.most_import_kw
        if forecast.peak_kw is not None:
            most_kw = min(most_kw, forecast.peak_kw[self.cars.site[car]])
        allowed_kw = book.site_room_kw(forecast, steps, car, most_kw).clip(_DUST_KWH)
        query = Query(
            car,
            float(cars.need_kwh[car]),
            np.minimum(self.cars.charger_kw[car] * shares, allowed_kw),
        )
        blocks, seller = self._aggregator.offer(query, forecast)
        wall_hours = float(self.setup.clock.wall_hours[now.step])
        talks = negotiate(
            self._drivers.negotiator(car, blocks, tariff, wall_hours, depart_hours), seller
        )
        if talks.slot is None:
            room_kw = (
                book.room_kw(forecast, car, query.most_kw)
                if blocks.room_kw is None
                else blocks.room_kw
            )
            kw, self._price[car] = fill(room_kw, query.kwh / self.step_hours), np.nan
        else:
            kw, self._price[car] = blocks.kw[talks.slot], talks.price
        book.kw[:steps, car] = kw
        self._record.add_negotiation(
            now.step, reason, self.cars.site[car], query, blocks, talks, kw, tariff
        )
