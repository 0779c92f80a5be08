"""The sites, their chargers, and the visits of cars to those."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from feederflex._jit import compiled
from feederflex.model.arrays import Bools, Floats, Ints, seal
from feederflex.model.grouping import Grouping

EVERY_PHASE = -1
_DUST = 1e-9


@dataclass(frozen=True)
class Cars:
    """A row for each charger, with its car.

    Row `i` is at site `i`, with a `charger_kw` of 0 if that site has none. Sites' further chargers
    come after those rows.

    Attributes:
        v2g: Whether the car can discharge.
        phase: The phase that the charger is pinned to, or `EVERY_PHASE`.
        wear_cost: Per kWh through the charger, in either direction.
    """

    site: Ints
    charger_kw: Floats
    battery_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_cost: Floats
    v2g: Bools
    phase: Ints

    def __post_init__(self) -> None:
        seal(*vars(self).values())

    def __len__(self) -> int:
        return len(self.site)

    def __deepcopy__(self, _: Any) -> Self:
        return self

    @property
    def columns(self) -> list[Any]:
        return [getattr(self, column.name) for column in fields(self)]

    def subset(self, rows: Ints) -> Self:
        return type(self)(*(values[rows] for values in self.columns))

    def resized(self, battery_kwh: Floats) -> Self:
        """With other batteries, whose bounds keep their shares."""
        growth = battery_kwh / self.battery_kwh
        return replace(
            self,
            battery_kwh=battery_kwh,
            min_kwh=self.min_kwh * growth,
            max_kwh=self.max_kwh * growth,
        )

    @cached_property
    def _packed(self) -> Floats:
        """As compiled code takes them: one array costs less to pass than six."""
        efficiencies = self.charge_efficiency, self.discharge_efficiency
        return np.array([self.charger_kw, self.min_kwh, self.max_kwh, *efficiencies, self.v2g])

    def step_bounds(self, given: Floats, step_hours: float) -> Floats:
        """Rows of plugged hours, need, slack, and lowest, highest and needed power; see `CarState`.

        Args:
            given: Rows of the stored and the target energy, and of the hours until the car is
                plugged in, is unplugged, and is due to leave.
            step_hours: The length of the step.
        """
        return _step_bounds(self._packed, given, step_hours)

    def power_range(self, stored_kwh: Floats, hours: float) -> tuple[Floats, Floats]:
        """The lowest and highest power that keep each battery within its bounds for a time."""
        given = np.zeros((5, len(self)))
        given[0], given[3] = stored_kwh, hours
        low_kw, high_kw = self.step_bounds(given, hours)[3:5]
        return low_kw, high_kw

    @cached_property
    def round_trip(self) -> Floats:
        seal(efficiency := self.charge_efficiency * self.discharge_efficiency)
        return efficiency

    def break_even(self, buy_price: Floats | float) -> Floats:
        """The lowest price per kWh at which a sale pays for its losses, its wear and this purchase.

        A negative price counts as zero: a battery is not cycled to be paid for its losses.
        """
        return (np.maximum(buy_price, 0) + self.wear_cost) / self.round_trip + self.wear_cost

    def stored_after(self, stored_kwh: Floats, car_kw: Floats, hours: float) -> Floats:
        """The energy in each battery after a time at this power, which is positive to charge."""
        battery_kw = np.minimum(car_kw * self.charge_efficiency, car_kw / self.discharge_efficiency)
        return stored_kwh + battery_kw * hours

    def energy_to_reach(self, stored_kwh: Floats, level_kwh: Floats) -> Floats:
        """The energy through each charger that brings its battery to a level; negative if lower."""
        gap = level_kwh - stored_kwh
        return np.maximum(gap / self.charge_efficiency, gap * self.discharge_efficiency)


@compiled
def _step_bounds(cars: Floats, given: Floats, hours: float) -> Floats:
    bounds = np.empty((6, cars.shape[1]))
    for row in range(cars.shape[1]):
        charger_kw, min_kwh, max_kwh, charging, discharging, v2g = cars[:, row]
        stored_kwh, target_kwh, arrive, unplug, depart = given[:5, row]
        bounds[0, row] = plugged = min(unplug, hours) - arrive
        # A whole step gives the rating exactly, however the compiler orders the product.
        rating_kw = charger_kw if plugged == hours else charger_kw * plugged / hours
        need_kwh = (target_kwh - stored_kwh) / charging
        bounds[1, row] = need_kwh = need_kwh if need_kwh >= _DUST else 0.0  # dust is from rounding
        bounds[2, row] = depart - arrive - need_kwh / (charger_kw + _DUST) if need_kwh else np.inf
        bounds[3, row] = -min(rating_kw, max(stored_kwh - min_kwh, 0.0) * discharging / hours) * v2g
        bounds[4, row] = max_kw = min(rating_kw, max(max_kwh - stored_kwh, 0.0) / charging / hours)
        bounds[5, row] = min(max_kw, need_kwh / hours)
    return bounds


@dataclass(frozen=True)
class Sites:
    """The connections of a feeder, in the feeder's order.

    Attributes:
        phases: How many each is connected to.
        connection_kw: The most that it may import or export; infinite if that is not stated.
        phase_limit_kw: Likewise on each of its phases.
        car_models: By charger.
        homes: How many each stands for; by default one.
    """

    names: tuple[str, ...]
    phases: Ints
    connection_kw: Floats
    phase_limit_kw: Floats
    pv_rating_kw: Floats
    cars: Cars
    car_models: Mapping[int, str] = field(default_factory=dict)
    homes: Ints | None = None

    def __post_init__(self) -> None:
        seal(*vars(self).values())

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def size(self) -> Floats:
        """Its homes, or 1 if it has none."""
        seal(size := np.maximum(1 if self.homes is None else self.homes, np.ones(len(self))))
        return size

    @cached_property
    def chargers(self) -> Grouping:
        """By site."""
        return Grouping(self.cars.site, len(self))

    @cached_property
    def circuits(self) -> Grouping:
        """The chargers in four groups for each site: on phase a, b or c, and on every phase."""
        return Grouping(4 * self.cars.site + self.cars.phase % 4, 4 * len(self))

    @cached_property
    def charger_names(self) -> tuple[str, ...]:
        """A site's first charger has its name, and its second `NAME#2`."""
        further = self.cars.site[len(self) :]
        numbers = 2 + np.arange(len(further)) - np.searchsorted(further, further)
        return (*self.names, *map("{}#{}".format, np.take(self.names, further), numbers))

    @cached_property
    def charger_count(self) -> Floats:
        """At each site."""
        seal(count := self.chargers.total(1.0 * (self.cars.charger_kw > 0)))
        return count

    @cached_property
    def limit_kw(self) -> Floats:
        """The most that each may import or export, by either of its limits."""
        seal(kw := np.minimum(self.connection_kw, self.phases * self.phase_limit_kw))
        return kw

    @cached_property
    def unpinned_limit_kw(self) -> Floats:
        """At a site with chargers pinned to one of several phases, the limit for all the rest."""
        has_any = self.by_phase(np.ones(len(self.cars))).any(axis=1) & (self.phases > 1)
        seal(kw := np.where(has_any, self.phases * self.phase_limit_kw, np.inf))
        return kw

    @cached_property
    def is_beside_pinned(self) -> Bools:
        """Chargers on all phases, where those have a limit and others are pinned to one."""
        is_limited = np.isfinite(self.unpinned_limit_kw[self.cars.site])
        seal(beside := is_limited & (self.cars.phase == EVERY_PHASE))
        return beside

    @cached_property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.limit_kw).any())

    @cached_property
    def has_pinned(self) -> bool:
        return bool((self.cars.phase != EVERY_PHASE).any())

    def by_phase(self, car_kw: Floats) -> Floats:
        """Sum the chargers that are pinned, in two last axes: the sites, and their three phases."""
        return self.circuits.total(car_kw).reshape(*car_kw.shape[:-1], len(self), 4)[..., :3]

    def equal_share_kw(self, limit_kw: Floats, household_kw: Floats, cars: Ints) -> Floats:
        """For some chargers, an equal part of what household load leaves of a limit by site."""
        site = self.cars.site[cars]
        return (limit_kw - household_kw).take(site, -1) / np.maximum(self.charger_count[site], 1)

    def connection_share_kw(self, household_kw: Floats, cars: Ints) -> Floats:
        """What those can draw, for all their site's limits, while its other chargers do too."""
        site, on_circuit = self.cars.site[cars], np.bincount(self.circuits.of)[self.circuits.of]
        phase_kw = self.phase_limit_kw[site] - household_kw[..., site] / self.phases[site]
        is_pinned = self.cars.phase[cars] != EVERY_PHASE
        pinned_kw = np.where(is_pinned, phase_kw / on_circuit[cars], np.inf)
        return np.minimum(self.equal_share_kw(self.limit_kw, household_kw, cars), pinned_kw)


@dataclass(frozen=True)
class Visits:
    """An entry for each stay of a car at a charger. Those at one charger never overlap.

    Times are hours from the start of the run. Energies are in the battery.

    Attributes:
        arrival_kwh: What the car comes with if it left its last visit just at its target.
        announced_hours: The departure that the driver gave; the true one may be sooner.
        returns: The car is that of the entry before, and has what it left with, less its trip.
    """

    charger: Ints
    vehicle: tuple[str, ...]
    arrive_hours: Floats
    depart_hours: Floats
    arrival_kwh: Floats
    target_kwh: Floats
    announced_hours: Floats
    returns: Bools

    def __post_init__(self) -> None:
        seal(*vars(self).values())

    def __len__(self) -> int:
        return len(self.charger)

    @property
    def trip_kwh(self) -> Floats:
        """What the drive before each visit took, which is the same under every design."""
        return self.target_kwh - self.arrival_kwh

    def arrives_with(self, visit: int, left_kwh: Floats) -> float:
        """Given what cars left with before. One that would run empty charges on the road."""
        beyond_kwh = left_kwh[visit - 1] - self.target_kwh[visit - 1] if self.returns[visit] else 0
        return max(self.arrival_kwh[visit] + beyond_kwh, 0.0)
