"""The baseline of a smart charger that knows only its own tariff."""

import numpy as np

from feederflex.mechanisms.base import Mechanism
from feederflex.model.step import Dispatch, Observation


class Cheapest(Mechanism):
    """Each car charges in the cheapest steps of its stay, the earliest among equals."""

    def propose(self, now: Observation) -> Dispatch:
        cars = now.cars
        car_kw = np.zeros_like(cars.need_kwh)
        (waiting,) = cars.needed_kw.nonzero()
        if len(waiting):
            # It takes now only what strictly cheaper steps cannot supply.
            later_kwh = self.expected_charge_kwh(now, waiting)
            price = now.forecast.prices.time_of_use
            cheaper = price[1 : len(later_kwh) + 1] < price[0]
            due_kwh = cars.need_kwh[waiting] - cheaper @ later_kwh
            car_kw[waiting] = np.maximum(due_kwh, 0) / self.step_hours
        return self.with_pv(now, np.minimum(car_kw, cars.needed_kw))
