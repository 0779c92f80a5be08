"""The steps of a run."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from feederflex.model.arrays import Floats, Ints, read_only

HOUR = pd.Timedelta(hours=1)
WINDOW_MINUTES = 10  # over which ticks are averaged before they are judged, as in EN 50160
_DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Clock:
    """Equal steps from a UTC start, and the zone in which people live them.

    There are two axes. *Hours* count elapsed time from the start. *Wall hours* count what a
    local clock shows from the first day's midnight, so they jump when the clocks change.
    """

    start: datetime
    step_minutes: int
    steps: int
    timezone: str

    @classmethod
    def for_days(cls, first: date | datetime, days: int, step_minutes: int, timezone: str) -> Self:
        """Cover whole local days, which may be 23 or 25 hours long."""
        zone = ZoneInfo(timezone)
        local = first if isinstance(first, datetime) else datetime.combine(first, time())
        local = local.astimezone(zone) if local.tzinfo else local.replace(tzinfo=zone)
        start, end = local.astimezone(UTC), (local + timedelta(days=days)).astimezone(UTC)
        steps = math.ceil((end - start) / timedelta(minutes=step_minutes))
        return cls(start, step_minutes, steps, timezone)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def hours(self) -> float:
        return self.steps * self.step_hours

    @property
    def end(self) -> datetime:
        return self.time(self.steps)

    @property
    def first_day(self) -> date:
        return self.start.astimezone(ZoneInfo(self.timezone)).date()

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in the local zone."""
        step = pd.Timedelta(minutes=self.step_minutes)
        return pd.date_range(self.start, periods=self.steps, freq=step).tz_convert(self.timezone)

    @cached_property
    def wall_hours(self) -> Floats:
        """The start of each step, in wall hours."""
        since_midnight = self.times.tz_localize(None) - pd.Timestamp(self.first_day)
        return read_only(np.asarray(since_midnight / HOUR))

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """Every local date that the steps touch."""
        count = math.ceil((self.wall_hours.max() + self.step_hours) / 24)
        return pd.date_range(self.first_day, periods=count)

    def time(self, step: int) -> datetime:
        return self.start + timedelta(minutes=self.step_minutes * step)

    def step_after(self, days: int) -> int:
        """The first step after some days, or the last if the run is shorter."""
        return min(round(days * 24 / self.step_hours), self.steps - 1)

    def extended(self, hours: float) -> Self:
        return replace(self, steps=self.steps + math.ceil(hours / self.step_hours))

    def in_ticks(self, tick_minutes: int) -> Self:
        """The same time, with each step divided."""
        parts = self.step_minutes // tick_minutes
        return replace(self, step_minutes=tick_minutes, steps=parts * self.steps)

    def at_hours(self, hours: Floats) -> pd.DatetimeIndex:
        """Turn elapsed hours into local times, to the second."""
        offsets = pd.to_timedelta(np.rint(hours * 3600).astype(np.int64), unit="s")
        return pd.DatetimeIndex(pd.Timestamp(self.start) + offsets).tz_convert(self.timezone)

    def at_steps(self, steps: ArrayLike) -> pd.DatetimeIndex:
        """The local times at which some steps start; none for NaN."""
        hours = np.asarray(steps, float) * self.step_hours
        return pd.DatetimeIndex(self.at_hours(np.nan_to_num(hours)).where(~np.isnan(hours)))

    def wall_to_hours(self, wall_hours: Floats) -> Floats:
        """Turn wall hours into elapsed hours. A repeated time is the first; a skipped one waits."""
        seconds = np.rint(wall_hours * 3600).astype(np.int64)
        if len(seconds):
            days = (int(end) // _DAY_SECONDS for end in (seconds.min(), seconds.max()))
            if (shift := _steady_shift(self, *days)) is not None:
                return (seconds + shift) / 3600
        return _elapsed_seconds(self, seconds) / 3600


def _elapsed_seconds(clock: Clock, wall_seconds: Ints) -> Floats:
    wall = pd.Timestamp(clock.first_day) + pd.to_timedelta(wall_seconds, unit="s")
    local = pd.DatetimeIndex(wall).tz_localize(
        clock.timezone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
    )
    return np.asarray((local - pd.Timestamp(clock.start)) / pd.Timedelta(seconds=1))


@lru_cache(maxsize=64)  # every car asks, and pandas takes a millisecond
def _steady_shift(clock: Clock, first_day: int, last_day: int) -> float | None:
    """From wall to elapsed seconds, if the clocks do not change on or beside these days."""
    midnights = _DAY_SECONDS * np.arange(first_day - 1, last_day + 3)
    shifts = _elapsed_seconds(clock, midnights) - midnights
    return None if np.ptp(shifts) else float(shifts[0])
