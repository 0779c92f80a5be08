"""What the mechanism would do: with one car if its driver wanted this or that, and with all."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feederflex.live.control.fleet import site_kw
from feederflex.live.control.planner import Plan, Situation
from feederflex.live.control.rehearsal import Estimate, Rehearsal
from feederflex.live.control.situations import later, situation_after, with_present_cars
from feederflex.live.model.clock import hour_start
from feederflex.live.model.plant import Plant
from feederflex.live.model.preferences import Preferences
from feederflex.live.model.records import Connector, Visit
from feederflex.live.shared.state import State
from feederflex.model.step import NO_VISIT
from feederflex.settlement.books import Books, grid_charges


class Offer(NamedTuple):
    """Peer trades that are expected in one hour. A sale has negative `kwh`."""

    hour: int
    kwh: float
    price: float


@dataclass
class Preview:
    """Steps from `start`.

    Attributes:
        cost_units: What the car adds to its home's bill; beside other cars, its part of theirs.
    """

    start: int
    car_kw: list[float]
    prices: list[float]
    estimate: Estimate
    cost_units: int
    offers: list[Offer]


class Previews:
    """They run on a thread of their own, so that no step waits for one."""

    def __init__(self, state: State) -> None:
        self._state, self._thread = state, ThreadPoolExecutor(1)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    async def of(
        self, plan: Plan, connector: Connector, visit: Visit, preferences: Preferences
    ) -> Preview | None:
        """None until a step has been planned with this charger."""
        state, plant, situation = self._state, self._state.plant, situation_after(self._state, plan)
        if situation.start < state.clock.now() or connector not in plan.layout.rows:
            return None
        row, fleet = plan.layout.rows[connector], situation.fleet
        if fleet.visit[row] == NO_VISIT:
            kept_kw = connector.unplanned_kw(situation.start, plant.step_seconds)
            fleet.unplanned_kw[plant.index[connector.site]] -= site_kw(plant, connector, kept_kw)
        fleet.seat(state, connector, visit, situation.start)
        situation.stated[row] = plant.declarations.as_stated(preferences, connector.site)
        situation.changed = np.array([row])
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, _preview, plant, plan, situation, visit.depart
        )

    async def of_all(self, plan: Plan) -> dict[Connector, Estimate]:
        """For each car that takes plans, from a single rehearsal."""
        state = self._state
        moved = await asyncio.to_thread(later, state.plant, plan.situation, 1)  # a large copy
        situation = with_present_cars(state, moved)
        fleet, seated = situation.fleet, situation.fleet.seated
        if situation.start < state.clock.now() or not seated:
            return {}
        is_new = fleet.visit != plan.situation.fleet.visit
        changed = [row for own, row in seated.items() if is_new[row] or own in state.changed]
        situation.changed = np.array(changed, int)
        departures = {row: own.visit.depart for own, row in seated.items() if own.visit}

        def rehearse() -> dict[Connector, Estimate]:
            rehearsal = Rehearsal(state.plant, plan, situation, departures)
            for _ in rehearsal.steps():
                if rehearsal.is_decided or state.is_stopping:
                    break
                state.database.give_way()
            return {own: rehearsal.estimate(row) for own, row in seated.items()}

        return await asyncio.get_running_loop().run_in_executor(self._thread, rehearse)


def _preview(plant: Plant, plan: Plan, situation: Situation, depart: float) -> Preview:
    """An offer stays in view after it is declined, so that the answer can change."""
    (at,) = situation.fleet.sites.cars.site[situation.changed]
    preview = _OneCar(plant, plan, situation).until(depart)
    if situation.declined[:, at].any():
        willing = replace(situation, declined=situation.declined.copy())
        willing.declined[:, at] = False
        preview.offers = _OneCar(plant, plan, willing).until(depart).offers
    return preview


class _OneCar:
    """Follows the situation's one changed car through a rehearsal, with its site's books."""

    def __init__(self, plant: Plant, plan: Plan, situation: Situation) -> None:
        self._plant, self._plan, self._situation = plant, plan, situation
        self._row = int(situation.changed[0])
        self._site = int(situation.fleet.sites.cars.site[self._row])

    def until(self, depart: float) -> Preview:
        plant, row, at = self._plant, self._row, self._site
        rehearsal = Rehearsal(plant, self._plan, self._situation, {row: depart})
        car_kw, car_prices, home_units, site_kw = [], [], 0, 0.0
        for now, reading in rehearsal.steps():
            prices = now.forecast.prices
            home_kwh = (now.household_kw - now.pv_kw)[[at]] * plant.step_hours
            home_units += int(
                np.sum(grid_charges(home_kwh, prices.time_of_use[0], prices.feed_in[0]))
            )
            site_kw += float(now.by_site(abs(reading.car_kw))[at])
            car_kw.append(float(reading.car_kw[row]))
            car_prices.append(float(rehearsal.price[at]))
        postings, estimate = rehearsal.books.ledger.postings(), rehearsal.estimate(row)
        cars_units = -int(postings.units[postings.account == at].sum()) - home_units
        part = float(np.abs(car_kw).sum()) / site_kw if site_kw else 1.0
        return Preview(
            self._plan.situation.start,
            car_kw,
            car_prices,
            estimate,
            round(part * cars_units),
            self._offers(rehearsal.books),
        )

    def _offers(self, books: Books) -> list[Offer]:
        (steps, trades), plan, plant = books.trades(), self._plan, self._plant
        kwh = trades.kwh * ((trades.buyer == self._site) * 1 - (trades.seller == self._site))
        own = kwh.nonzero()[0]
        starts = plan.situation.start + plant.step_seconds * (steps[own] - plan.now.step).astype(
            int
        )
        hours = np.array([hour_start(start, plant.zone) for start in starts])
        return [
            Offer(
                hour,
                float(kwh[rows].sum()),
                float(np.average(trades.price[rows], weights=abs(kwh[rows]))),
            )
            for hour in np.unique(hours).tolist()
            for rows in [own[hours == hour]]
        ]
