"""The slots design in the step loop."""

import math
from typing import Any

import numpy as np

from feederflex.grid.wiring import Wiring
from feederflex.mechanisms.base import Mechanism, Setup, Tables
from feederflex.mechanisms.slots.aggregator import Aggregator, Query, fill
from feederflex.mechanisms.slots.book import ReservationBook
from feederflex.mechanisms.slots.drivers import Drivers
from feederflex.mechanisms.slots.protocol import negotiate
from feederflex.mechanisms.slots.record import SlotsRecord
from feederflex.mechanisms.slots.settings import SlotsSettings
from feederflex.model.arrays import Ints
from feederflex.model.seeds import lots
from feederflex.model.step import NO_VISIT, Dispatch, Observation, Reading
from feederflex.model.world import HORIZON_HOURS
from feederflex.settlement.books import Books
from feederflex.settlement.ledger import to_units

_DUST_KWH = 1e-6
_RETRY_HOURS = 1.0


class Slots(Mechanism):
    """Each car books its energy when it arrives, first come, first served."""

    def __init__(self, setup: Setup, settings: SlotsSettings) -> None:
        super().__init__(setup)
        sites, horizon = len(setup.sites), math.ceil(HORIZON_HOURS / self.step_hours)
        self._wiring = Wiring(setup.limits.network, setup.sites)
        self._book = ReservationBook(setup.limits, self._wiring, horizon, sites)
        self._aggregator = Aggregator(self._book, settings, self.step_hours)
        self._settings, self._drivers = settings, Drivers(setup, settings)
        self._record = SlotsRecord(setup.limits, setup.clock.steps, self.step_hours)
        self._lot = lots(setup.sites.names, setup.seed, "slots")
        self._visit = np.full(sites, NO_VISIT)
        self._arrived, self._asked = np.zeros((2, sites))
        self._was_cut = np.zeros(sites, bool)
        self._price = np.full(sites, np.nan)

    def propose(self, now: Observation) -> Dispatch:
        cars, book, hours = now.cars, self._book, now.step * self.step_hours
        book.turn_page()
        changed = cars.visit != self._visit
        self._visit = cars.visit
        if changed.any():
            book.kw[:, changed] = 0  # a car that has left frees its slots
            self._arrived[changed] = hours + cars.arrive_hours[changed]
        is_short = cars.need_kwh > book.kw.sum(axis=0) * self.step_hours + _DUST_KWH
        may_ask = changed | self._was_cut | (hours >= self._asked + _RETRY_HOURS)
        (queue,) = (is_short & may_ask).nonzero()
        for site in queue[np.lexsort((self._lot[queue], self._arrived[queue]))].tolist():
            self._bargain(
                now,
                site,
                "arrival" if changed[site] else "cut" if self._was_cut[site] else "still short",
            )
            self._asked[site] = hours
        booked_kw = book.kw[0].copy()
        self._record.add_step(
            now.step,
            book.port_kva(now.forecast, slice(1))[0],
            self._wiring.port_kva(booked_kw + 0j, booked_kw).real,
        )
        return self.with_pv(now, np.minimum(booked_kw, cars.needed_kw))

    def settle(self, now: Observation, reading: Reading, books: Books) -> None:
        """The aggregator buys booked energy at the tariff, and sells it at the agreed price."""
        booked_kw, ledger = self._book.kw[0], books.ledger
        self._was_cut = reading.car_kw < np.minimum(booked_kw, now.cars.needed_kw) - _DUST_KWH
        net_kwh, has_deal = reading.net_kw * self.step_hours, ~np.isnan(self._price)
        # What the site's own PV gave the car is not for sale.
        sold_kwh = (
            np.minimum(np.minimum(reading.car_kw, booked_kw) * self.step_hours, net_kwh).clip(0)
            * has_deal
        )
        if sold_kwh.any():
            aggregator, grid = ledger.open_account("aggregator"), ledger.open_account("grid")
            ledger.collect(
                now.step,
                "booked energy",
                aggregator,
                to_units(sold_kwh * np.nan_to_num(self._price)),
            )
            ledger.pay(
                now.step,
                "energy for bookings",
                aggregator,
                grid,
                sold_kwh.sum() * now.forecast.prices.time_of_use[0],
            )
        books.settle_with_grid(now.step, net_kwh - sold_kwh, now.forecast.prices)

    def reconsider(self, now: Observation, sites: Ints) -> None:
        self._drivers = Drivers(self.setup, self._settings)
        self._visit = self._visit.copy()
        self._visit[sites] = NO_VISIT

    def tables(self) -> Tables:
        return self._record.tables()

    def figures(self) -> dict[str, Any]:
        return self._record.figures()

    def _bargain(self, now: Observation, site: int, reason: str) -> None:
        """Give up any booking, and bargain for all that is still needed."""
        cars, book, forecast = now.cars, self._book, now.forecast
        depart_hours = float(cars.depart_hours[site])
        steps = min(math.ceil(depart_hours / self.step_hours - 1e-9), len(book.kw))
        shares = np.minimum(depart_hours / self.step_hours - np.arange(steps), 1)
        shares[0] = cars.plugged_hours[site] / self.step_hours
        allowed_kw = np.maximum(
            self.setup.allowance.most_import_kw - forecast.household_kw[:steps, site], _DUST_KWH
        )
        query = Query(
            site,
            float(cars.need_kwh[site]),
            np.minimum(self.cars.charger_kw[site] * shares, allowed_kw),
        )
        book.kw[:, site], tariff = 0, forecast.prices.time_of_use[:steps]
        blocks, seller = self._aggregator.offer(query, forecast)
        wall_hours = float(self.setup.clock.wall_hours[now.step])
        talks = negotiate(
            self._drivers.negotiator(site, blocks, tariff, wall_hours, depart_hours), seller
        )
        if talks.slot is None:
            room_kw = (
                book.room_kw(forecast, site, query.most_kw)
                if blocks.room_kw is None
                else blocks.room_kw
            )
            kw, self._price[site] = fill(room_kw, query.kwh / self.step_hours), np.nan
        else:
            kw, self._price[site] = blocks.kw[talks.slot], talks.price
        book.kw[:steps, site] = kw
        self._record.add_negotiation(now.step, reason, query, blocks, talks, kw, tariff)
