"""Forecasts of a simulated world: exact, with errors, or from history."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from feederflex._jit import compiled
from feederflex.model.arrays import Floats
from feederflex.model.forecast import HORIZON_HOURS, Forecast, Prices
from feederflex.model.history import as_published, like_past_days, published_steps
from feederflex.model.seeds import stream
from feederflex.model.settings import Settings
from feederflex.model.spool import parts_of, spooled
from feederflex.model.world import World

_ERROR_MEMORY_HOURS = 3.0


class ForecastSettings(Settings):
    """What mechanisms know. An error is 0 for the present step, and full in a few hours."""

    source: Literal["exact", "history"] = "exact"
    """Forecasts are the true course; or they come from past days alone, with prices as far as a
    day-ahead market has published them."""
    load_error: float = Field(0.0, ge=0, le=1)
    """Standard deviation of household load forecasts, as a share of the true value."""
    pv_error: float = Field(0.0, ge=0, le=1)
    """The same for PV."""
    price_error: float = Field(0.0, ge=0, le=1)
    """The same for prices."""
    early_departures: float = Field(0.0, ge=0, le=1)
    """The share of visits whose driver leaves up to three hours sooner than announced."""


def drifting_noise(random: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Unit normal noise along the first axis, correlated over about `memory` rows."""
    keep, before = math.exp(-1 / memory), np.zeros(math.prod(shape[1:]))

    def draw(rows: slice) -> Floats:
        shocks = random.standard_normal((rows.stop - rows.start, *shape[1:]))
        shocks[0 if rows.start else 1 :] *= math.sqrt(1 - keep**2)
        _carry_on(shocks.reshape(len(shocks), -1), before, keep)
        return shocks

    return spooled(map(draw, parts_of(shape[0], len(before))))


@compiled
def _carry_on(rows: Floats, before: Floats, keep: float) -> None:
    # SciPy's `lfilter` does this too, but takes a second to import in every worker.
    for row in rows:
        for column in range(len(row)):
            before[column] = row[column] = row[column] + keep * before[column]


class Forecaster:
    """Makes forecasts from a world's true series, with seeded errors."""

    def __init__(self, world: World, settings: ForecastSettings, seed: int) -> None:
        self._world, self._is_blind = world, settings.source == "history"
        step_hours = world.clock.step_hours
        self._steps = math.ceil(HORIZON_HOURS / step_hours)
        memory = _ERROR_MEMORY_HOURS / step_hours
        self._growth = 1 - np.exp(-np.arange(self._steps) / memory)
        rows, sites = world.household_kw.shape

        def errors(name: str, size: float, columns: int) -> tuple[float, Floats] | None:
            random = stream(seed, "forecast", name)
            return (size, drifting_noise(random, (rows, columns), memory)) if size else None

        sizes = settings.load_error, settings.pv_error, settings.price_error
        self._load = errors("load", settings.load_error, sites)
        self._pv = errors("pv", settings.pv_error, 1)  # a street shares its weather
        self._price = errors("price", settings.price_error, 1)
        self._usual_kw = {n: k.usual_kw for n, k in world.devices.items() if k.usual_kw is not None}
        self._is_exact = not (self._is_blind or any(sizes))

    def at(self, step: int, believed: Floats | None = None) -> Forecast:
        """`believed` stands in for the true history: kW, kvar and PV, each by step and site."""
        ahead, world = slice(step, step + self._steps), self._world
        known = self._from_history(step, believed) if self._is_blind else self._exact(ahead)
        if self._is_exact:
            return known
        household_kw, pv_kw = known.household_kw, known.pv_kw
        household_kvar, prices, device_kw = known.household_kvar, known.prices, known.device_kw
        if self._load is not None:
            factor = self._factor(*self._load, ahead)
            household_kw, household_kvar = household_kw * factor, household_kvar * factor
            device_kw = {name: kw * factor for name, kw in device_kw.items()}
        if self._pv is not None:
            pv_kw = np.minimum(pv_kw * self._factor(*self._pv, ahead), world.sites.pv_rating_kw)
        if self._price is not None:
            factor = self._factor(*self._price, ahead)[:, 0]
            prices = Prices(*(price * factor for price in prices.arrays))
        return Forecast(
            household_kw, household_kvar, pv_kw, prices, known.reserve_kw, device_kw=device_kw
        ).sealed()

    def _exact(self, ahead: slice) -> Forecast:
        world = self._world
        return Forecast(
            world.household_kw[ahead],
            world.household_kvar[ahead],
            world.pv_kw[ahead],
            world.prices[ahead],
            world.reserve_kw[ahead],
            device_kw={name: kw[ahead] for name, kw in self._usual_kw.items()},
        )

    def _from_history(self, step: int, believed: Floats | None) -> Forecast:
        world, steps, hours = self._world, self._steps, self._world.clock.step_hours
        past, ahead = slice(step + 1), slice(step, step + steps)
        known = published_steps(world.clock.wall_hours[step], hours)
        true = world.household_kw, world.household_kvar, world.pv_kw
        kw, kvar, pv_kw = true if believed is None else believed
        return Forecast(
            like_past_days(kw[past], steps, hours),
            like_past_days(kvar[past], steps, hours),
            like_past_days(pv_kw[past], steps, hours, is_sun=True),
            world.prices[as_published(step, known, steps, hours)],
            world.reserve_kw[ahead] * (np.arange(steps) < known),
            device_kw={
                n: like_past_days(own[past], steps, hours) for n, own in self._usual_kw.items()
            },
        )

    def _factor(self, size: float, noise: Floats, ahead: slice) -> Floats:
        return np.maximum(1 + size * noise[ahead] * self._growth[:, None], 0)
