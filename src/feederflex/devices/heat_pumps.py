"""Air-source heat pumps, each in a house with one thermal mass."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from feederflex._jit import compiled
from feederflex.model.arrays import Floats, read_only
from feederflex.model.devices import HomeDevices, Street, Tables
from feederflex.model.forecast import HORIZON_HOURS
from feederflex.model.grouping import Grouping
from feederflex.model.seeds import lots
from feederflex.model.settings import Range, Settings, Share
from feederflex.model.spool import Spool, parts_of
from feederflex.model.step import Bounds, Dispatch, Envelope, Observation

_LOSS_SPREAD = 0.5  # the width of the range of houses' losses, as a share of the mean
_Celsius = Annotated[float, Field(ge=0, le=40)]


class HeatPumpSettings(Settings):
    """Air-source heat pumps for space heating, on top of household load."""

    share: Share = 0.0
    """The share of homes with one."""
    placement: int = Field(0, ge=0)
    """Another number gives them to other homes."""
    rating_kw: float = Field(5.0, gt=0, le=10_000)
    """The most electric power that one draws."""
    loss_kw_per_c: float = Field(0.18, gt=0, le=1_000)
    """The heat that a house loses for each degree above the air outside. Houses differ from this by
    up to a quarter."""
    inertia_hours: float = Field(40.0, ge=2, le=1_000)
    """The time constant with which an unheated house cools."""
    gains_kw: float = Field(0.6, ge=0, le=1_000)
    """Heat from people, appliances and the sun."""
    flow_c: float = Field(45.0, ge=25, le=75)
    """The temperature of the heating water, which lowers the COP."""
    comfort_c: Annotated[tuple[_Celsius, _Celsius], Range] = (20, 22)
    """The thermostat holds the first. A mechanism may heat ahead, up to the second."""


class _SiteKeys(Settings):
    heat_pump_kw: float | None = Field(None, ge=0, le=10_000)
    """The electric rating of its heat pump; 0 for none."""
    heat_loss_kw_per_c: float | None = Field(None, gt=0, le=1_000)
    """The heat that its building loses for each degree."""


def air_source_cop(lift_c: Floats) -> Floats:
    """Heat for each kWh, from the flow's temperature less the air's.

    This is the regression of Staffell et al., "A review of domestic heat pumps", for 15 to 60 K.
    """
    lift_c = lift_c.clip(15, 60)
    return 6.81 - 0.121 * lift_c + 0.00063 * lift_c**2


@dataclass(frozen=True)
class HeatPumpState(Bounds):
    """By site. `must_kw` is what the thermostat asks for; a dispatch below 0 lets the house cool.

    Attributes:
        rating_kw: 0 where there is none. [kW, (sites,)]
        indoor_c: [°C, (sites,)]
        stored_kwh: The electric energy that the house's warmth above its thermostat stands for.
            [kWh, (sites,)]
        capacity_kwh: The same at the top of the comfort band. [kWh, (sites,)]
        effort: What it takes in each step, with yesterday's weather, to do the good of a kWh
            now. [kWh/kWh, (steps of the forecast,)]
    """

    name = "heat_pump"

    rating_kw: Floats
    indoor_c: Floats
    stored_kwh: Floats
    capacity_kwh: Floats
    effort: Floats

    @property
    def own_kw(self) -> Floats:
        return 0 * self.must_kw

    def give_way(self, now: Observation, dispatch: Dispatch, envelope: Envelope) -> Floats:
        """Heating ahead yields to cars. A house is let cool only once no car charges."""
        kw, excess_kw = dispatch.device_kw[self.name], now.net_kw(dispatch) - envelope.import_kw
        ahead_kw = excess_kw.clip(0, kw.clip(0))
        cold_kw = (excess_kw - ahead_kw - now.by_site(dispatch.car_kw).clip(0)).clip(0)
        return np.maximum(kw - ahead_kw - cold_kw, self.min_kw)


class Houses(NamedTuple):
    """A step turns a house's temperature `c` into `kept * c + drift_c + c_per_kw * kw`.

    Attributes:
        size_c_per_kw: By site, what a kW of heat adds in a step.
        gains_c: By site, how far above the air outside it would settle with no heating.
    """

    rating_kw: Floats
    size_c_per_kw: Floats
    gains_c: Floats
    kept: float
    comfort_c: tuple[float, float]

    def unheated_c(self, indoor_c: Floats, outdoor_c: float) -> Floats:
        return self.kept * indoor_c + (1 - self.kept) * (outdoor_c + self.gains_c)


class HeatPumps(HomeDevices):
    """A row for each site, with a rating of 0 where there is none.

    Attributes:
        cop: By step.
        usual_c: By step and site, the temperature at the step's end under the thermostat alone.
    """

    name, section = HeatPumpState.name, "heat_pumps"
    Settings, SiteKeys = HeatPumpSettings, _SiteKeys
    usual_kw: Floats

    def __init__(
        self, houses: Houses, outdoor_c: Floats, cop: Floats, first_c: Floats, step_hours: float
    ) -> None:
        self.houses, self._outdoor_c, self.cop, self._hours = houses, outdoor_c, cop, step_hours
        self.site = Grouping(np.arange(len(first_c)), len(first_c))
        self.usual_kw, self.usual_c = _usual_course(houses, first_c, outdoor_c, cop)
        self.indoor_c, self._coldest_c, self._step = first_c, np.full(len(first_c), np.inf), 0
        self._kwh, self._extra_kwh, self._heat_kwh, self._cold = np.zeros((4, len(first_c)))
        self._day, ahead = round(24 / step_hours), np.arange(math.ceil(HORIZON_HOURS / step_hours))
        self._yesterday, self._left = -(-ahead % self._day), houses.kept**ahead

    @classmethod
    def place(cls, settings: HeatPumpSettings, street: Street) -> Self | None:
        count, stated = (
            street.count(settings.share, f"heat{settings.placement or ''}"),
            street.stated,
        )
        rating_kw, homes = stated.get("heat_pump_kw", settings.rating_kw * count), count.clip(1)
        if not rating_kw.any():
            return None
        size = 1 + _LOSS_SPREAD * (lots(street.names, street.seed, "heat loss") - 0.5)
        loss_kw_per_c = stated.get("heat_loss_kw_per_c", settings.loss_kw_per_c * size * homes)
        hours, outdoor_c = street.clock.step_hours, street.outdoor_c
        kept, gains_c = (
            math.exp(-hours / settings.inertia_hours),
            settings.gains_kw * homes / loss_kw_per_c,
        )
        houses = Houses(rating_kw, (1 - kept) / loss_kw_per_c, gains_c, kept, settings.comfort_c)
        first_c = np.maximum(outdoor_c[: round(24 / hours)].mean() + gains_c, settings.comfort_c[0])
        return cls(houses, outdoor_c, air_source_cop(settings.flow_c - outdoor_c), first_c, hours)

    @classmethod
    def site_columns(cls, placed: Self | None) -> Mapping[str, Floats | float]:
        return {"heat_pump_kw": placed.houses.rating_kw} if placed else {}

    def during(self, steps: slice, step_hours: float) -> Self:
        first_c = self.usual_c[steps.start - 1] if steps.start else self.indoor_c
        return type(self)(self.houses, self._outdoor_c[steps], self.cop[steps], first_c, step_hours)

    def ratings_kw(self) -> tuple[Floats, float]:
        return self.houses.rating_kw, 0.0

    def observe(self, step: int) -> HeatPumpState:
        houses, (low_c, high_c) = self.houses, self.houses.comfort_c
        self._c_per_kw = houses.size_c_per_kw * self.cop[step]
        self._unheated_c = houses.unheated_c(self.indoor_c, self._outdoor_c[step])
        self._must_kw, most_kw = (
            ((level_c - self._unheated_c) / self._c_per_kw).clip(0, houses.rating_kw)
            for level_c in houses.comfort_c
        )
        kwh_per_c = self._hours / self._c_per_kw * (houses.rating_kw > 0)
        return HeatPumpState(
            *(self.site, self._must_kw, -self._must_kw, most_kw - self._must_kw, houses.rating_kw),
            indoor_c=self.indoor_c,
            stored_kwh=(self.indoor_c - low_c) * kwh_per_c,
            capacity_kwh=(high_c - low_c) * kwh_per_c,
            effort=self._left * self.cop[step] / self.cop[(step + self._yesterday).clip(0)],
        )

    def act(self, step: int, kw: Floats) -> Mapping[str, Floats]:
        kw, hours, self._step = self._must_kw + kw, self._hours, step
        self.indoor_c = self._unheated_c + self._c_per_kw * kw
        self._kwh += kw * hours
        self._extra_kwh += (kw - self.usual_kw[step]) * hours
        self._heat_kwh += kw * hours * self.cop[step]
        self._cold += (self.houses.comfort_c[0] - self.indoor_c).clip(0) * hours
        self._coldest_c = np.minimum(self._coldest_c, self.indoor_c)
        indoor_c = np.where(self.houses.rating_kw > 0, self.indoor_c, np.nan)
        return {"heat_pump_kw": kw, "indoor_c": indoor_c}

    def gained_kwh(self) -> float:
        """The warmth that is left. The rest of what was used beyond the usual is lost."""
        warmer_c = self.indoor_c - self.usual_c[self._step]
        return float((warmer_c * self._hours / self._c_per_kw - self._extra_kwh).sum())

    def tables(self, steps: int) -> Tables:
        (sites,) = self.houses.rating_kw.nonzero()
        columns = {
            "kwh": self._kwh,
            "heat_kwh": self._heat_kwh,
            "discomfort_degree_hours": self._cold,
            "coldest_c": self._coldest_c,
        }
        return {self.section: {"site": sites} | {k: own[sites] for k, own in columns.items()}}

    def figures(self) -> dict[str, Any]:
        has = self.houses.rating_kw > 0
        return {
            "heat_pumps": has.sum(),
            "heat_pump_kwh": self._kwh.sum(),
            "discomfort_degree_hours": self._cold[has].sum(),
            "coldest_c": self._coldest_c[has].min(),
        }


def _usual_course(
    houses: Houses, indoor_c: Floats, outdoor_c: Floats, cop: Floats
) -> tuple[Floats, Floats]:
    all_kw, all_c = Spool(len(indoor_c)), Spool(len(indoor_c))
    for rows in parts_of(len(cop), len(indoor_c)):
        kw, celsius = _under_thermostat(*houses, indoor_c, outdoor_c[rows], cop[rows])
        all_kw.add(kw)
        all_c.add(celsius)
        indoor_c = celsius[-1]
    return read_only(all_kw.as_array()), read_only(all_c.as_array())


@compiled
def _under_thermostat(
    rating_kw: Floats,
    size_c_per_kw: Floats,
    gains_c: Floats,
    kept: float,
    comfort_c: tuple[float, float],
    first_c: Floats,
    outdoor_c: Floats,
    cop: Floats,
) -> tuple[Floats, Floats]:
    kw, indoor_c = np.empty((2, len(cop), len(first_c)))
    for step in range(len(cop)):
        for site in range(len(first_c)):
            before_c = indoor_c[step - 1, site] if step else first_c[site]
            unheated_c = kept * before_c + (1 - kept) * (outdoor_c[step] + gains_c[site])
            c_per_kw = size_c_per_kw[site] * cop[step]
            kw[step, site] = min(max((comfort_c[0] - unheated_c) / c_per_kw, 0), rating_kw[site])
            indoor_c[step, site] = unheated_c + c_per_kw * kw[step, site]
    return kw, indoor_c
