"""What a study keeps of the market: its prices, and bills against charging on arrival."""

from typing import Any

import numpy as np

from feederflex.mechanisms.locational.bills import Bill, OwnUse, at_tariff
from feederflex.mechanisms.locational.market import Market
from feederflex.plugin import (
    HeatPumpState,
    Observation,
    Reading,
    Rows,
    Setup,
    ShadowFleet,
    Tables,
)

_THIRDS = 3


class Record:
    """It sees the cars' trips, which the market does not, and changes no plan and no bill."""

    def __init__(self, setup: Setup, market: Market) -> None:
        sites, self._hours = len(setup.sites), setup.clock.step_hours
        self._cars, self._batteries = (
            ShadowFleet(setup.sites.cars, self._hours),
            OwnUse(self._hours),
        )
        curvature = market.network.loss_curvature[:sites]
        self._distance = curvature / max(curvature.max(), 1e-12)
        self._bills, self._on_arrival = np.zeros((len(Bill._fields), sites)), np.zeros(sites)
        self._prices = Rows(step=int, site=int, import_price=np.float32, export_price=np.float32)
        self._limits: list[tuple[int, str, float, float]] = []

    def add(self, now: Observation, reading: Reading, market: Market, bill: Bill) -> None:
        prices, sites = now.forecast.prices, len(self._distance)
        car_kw, surplus_kw = (
            now.by_site(self._cars.advance(now.cars)),
            now.pv_kw - reading.household_kw,
        )
        if (heat_kw := now.forecast.device_kw.get(HeatPumpState.name)) is not None:
            surplus_kw = surplus_kw - heat_kw[0]
        battery_kw = self._batteries.advance(now, surplus_kw - car_kw.clip(0, surplus_kw.clip(0)))
        self._on_arrival += at_tariff((car_kw + battery_kw - surplus_kw) * self._hours, prices)
        self._bills += bill
        losses, *shadows = (part[0, :sites] for part in market.prices())
        paid, got = prices.wholesale[0] + losses + shadows
        self._prices.add(step=now.step, site=np.arange(sites), import_price=paid, export_price=got)
        self._limits += [
            (now.step, market.network.name(row), market.shadow[0, row], market.room.kw[0, row])
            for row in market.shadow[0].nonzero()[0].tolist()
        ]

    def tables(self) -> Tables:
        bills, limits = Bill(*self._bills), np.array(self._limits, object).reshape(-1, 4).T
        return {
            "site_prices": self._prices.columns(),
            "shadow_prices": {
                "step": limits[0].astype(int),
                "limit": limits[1].astype(str),
                "price": limits[2].astype(float),
                "room_kw": limits[3].astype(float),
            },
            "homes": {
                "site": np.arange(len(self._distance)),
                "distance": self._distance,
                "bill": self._bills.sum(axis=0),
                "bill_on_arrival": self._on_arrival,
                "for_place": bills.network_price + bills.rent_returned,
            },
        }

    def figures(self) -> dict[str, Any]:
        saving = (self._on_arrival - self._bills.sum(axis=0))[np.argsort(self._distance)]
        third = max(len(saving) // _THIRDS, 1)
        return {
            "rent_returned": -Bill(*self._bills).rent_returned.sum(),
            "least_saving": saving.min(),
            "near_saving": saving[:third].mean(),
            "far_saving": saving[-third:].mean(),
        }
