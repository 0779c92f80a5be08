"""A simulated charger and its car, with no protocol."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

from feederflex.model.sites import Cars


class Schedule(NamedTuple):
    """Power from given times, until it expires."""

    times: list[float]
    kw: list[float]
    expires: float

    def at(self, moment: float) -> float | None:
        is_valid = self.times[0] <= moment < self.expires
        return self.kw[bisect_right(self.times, moment) - 1] if is_valid else None


class Meter(NamedTuple):
    """What a charger shows at one moment."""

    time: float
    import_wh: float
    export_wh: float
    kw: float
    soc: float


@dataclass
class Wallbox:
    """It follows its plan, and else its default.

    Attributes:
        stored_kwh: In the car; None when there is none.
    """

    cars: Cars
    at: int
    time: float
    stored_kwh: float | None = None
    default: Schedule | None = None
    plan: Schedule | None = None
    import_wh: float = 0.0
    export_wh: float = 0.0
    kw: float = 0.0

    def meter(self) -> Meter:
        soc = float((self.stored_kwh or 0) / self.cars.battery_kwh[self.at])
        return Meter(self.time, self.import_wh, self.export_wh, self.kw, soc)

    def run_until(self, end: float) -> None:
        schedules = [schedule for schedule in (self.plan, self.default) if schedule]
        changes = {t for s in schedules for t in (*s.times, s.expires) if self.time < t < end}
        for moment in sorted({*changes, end}):
            if moment > self.time:
                limits = (kw for s in schedules if (kw := s.at(self.time)) is not None)
                self._run(next(limits, float("inf")), (moment - self.time) / 3600)
                self.time = moment

    def _run(self, limit_kw: float, hours: float) -> None:
        cars, at, stored_kwh = self.cars, self.at, self.stored_kwh
        if stored_kwh is None:
            self.kw = 0.0
            return
        charging, discharging = cars.charge_efficiency[at], cars.discharge_efficiency[at]
        most_kw = min(cars.charger_kw[at], (cars.max_kwh[at] - stored_kwh) / charging / hours)
        least_kw = -min(cars.charger_kw[at], stored_kwh * discharging / hours) * cars.v2g[at]
        kw = self.kw = float(max(min(limit_kw, max(most_kw, 0)), least_kw))
        self.stored_kwh = stored_kwh + min(kw * charging, kw / discharging) * hours
        self.import_wh += 1000 * max(kw, 0) * hours
        self.export_wh += 1000 * max(-kw, 0) * hours
