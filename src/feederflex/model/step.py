"""What passes between devices, mechanism and guard in one step.

Powers are means over the step, in kW, and positive towards the site or into the car. What a
plug-in is shown is read-only.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from feederflex.model.arrays import Bools, Floats, Ints, read_only, seal
from feederflex.model.forecast import Forecast
from feederflex.model.grouping import Grouping
from feederflex.model.sites import Cars, Sites

NO_VISIT = -1


class CarState(NamedTuple):
    """The cars at the start of a step, by charger. One with no car has zeros throughout.

    Attributes:
        visit: The number of the present visit, or `NO_VISIT`.
        trip_kwh: At an arrival, what the drive before it took from the battery.
        depart_hours: Time from the start of the step until the car is due to leave.
        arrive_hours: The part of this step that passes before it is plugged in.
        plugged_hours: The part of this step for which it is plugged in.
        need_kwh: Energy through the charger that still separates it from its target.
        slack_hours: How long it could wait and still reach the target at full power.
        min_kw: The lowest power that charger and battery allow in this step; 0 or less.
        max_kw: The highest.
        needed_kw: The power that takes it towards its target as fast as possible.
    """

    visit: Ints
    stored_kwh: Floats
    target_kwh: Floats
    trip_kwh: Floats
    depart_hours: Floats
    arrive_hours: Floats
    plugged_hours: Floats
    need_kwh: Floats
    slack_hours: Floats
    min_kw: Floats
    max_kw: Floats
    needed_kw: Floats

    @classmethod
    def of(
        cls,
        cars: Cars,
        step_hours: float,
        *,
        visit: Ints,
        stored_kwh: Floats,
        target_kwh: Floats,
        trip_kwh: Floats,
        arrive_hours: Floats,
        unplug_hours: Floats,
        depart_hours: Floats,
    ) -> Self:
        """Work out what the cars can do. Times count from the start of the step."""
        given = [stored_kwh, target_kwh, arrive_hours, unplug_hours, depart_hours, trip_kwh]
        return cls._make(car_state(cars, step_hours, visit, np.array(given, float)))

    def bounded(self, **bounds: Any) -> Self:
        """With other values for some of its fields."""
        seal(*bounds.values())
        return self._replace(**bounds)


def car_state(cars: Cars, step_hours: float, visit: Ints, given: Floats) -> CarState:
    """From the rows that `Cars.step_bounds` takes, and then the trips' energy."""
    bounds = cars.step_bounds(given, step_hours)
    seal(given, bounds, visit)
    return CarState(visit, given[0], given[1], given[5], given[4], given[2], *bounds)


def _power_of(name: str) -> Any:
    def put(dispatch: "Dispatch", kw: Floats | None) -> None:
        dispatch.device_kw.pop(name, None)
        dispatch.device_kw |= {} if kw is None else {name: kw}

    return property(lambda dispatch: dispatch.device_kw.get(name), put)


@dataclass(init=False, slots=True)
class Dispatch:
    """Set points for the devices.

    Attributes:
        car_kw: By charger.
        pv_kw: By site: what is produced, after curtailment.
        device_kw: By the name of a further kind. `battery_kw` and `appliance_kw` are short for
            two of these. A kind that is left out does what it would by itself.
    """

    car_kw: Floats
    pv_kw: Floats
    device_kw: dict[str, Floats]

    def __init__(
        self,
        car_kw: Floats,
        pv_kw: Floats,
        battery_kw: Floats | None = None,
        appliance_kw: Floats | None = None,
        device_kw: Mapping[str, Floats] | None = None,
    ) -> None:
        self.car_kw, self.pv_kw, self.device_kw = car_kw, pv_kw, dict(device_kw or {})
        if battery_kw is not None:
            self.battery_kw = battery_kw
        if appliance_kw is not None:
            self.appliance_kw = appliance_kw

    battery_kw = _power_of("battery")
    appliance_kw = _power_of("appliance")

    def net_kw(self, household_kw: Floats) -> Floats:
        """For sites with one charger each; `Observation.net_kw` holds for any."""
        further_kw = (kw.reshape(len(kw), -1).sum(axis=1) for kw in self.device_kw.values())
        return sum(further_kw, household_kw) + self.car_kw - self.pv_kw

    def setting(self, name: str, kw: Floats) -> Self:
        return replace(self, device_kw={**self.device_kw, name: kw})


@dataclass(frozen=True)
class Bounds:
    """What one further kind of device can do in a step, with a row for each device.

    Attributes:
        is_load: Its power counts as household load, and not as that of a store.
        must_kw: What each draws whatever it is told. A dispatch comes on top of that.
    """

    name: ClassVar[str]
    is_load: ClassVar[bool] = True

    site: Grouping
    must_kw: Floats
    min_kw: Floats
    max_kw: Floats

    def __post_init__(self) -> None:
        seal(*vars(self).values())

    @property
    def own_kw(self) -> Floats:
        """What each takes, on top of `must_kw`, if it is told nothing."""
        return self.max_kw

    def by_site(self, kw: Floats) -> Floats:
        return self.site.total(kw.sum(axis=1) if kw.ndim > 1 else kw)

    def possible(self, now: "Observation", dispatch: Dispatch) -> Dispatch:
        """Hold its power to the bounds; or if it has none, give it what it would take by itself."""
        kw = dispatch.device_kw.get(self.name, self.own_kw)
        return dispatch.setting(self.name, kw.clip(self.min_kw, self.max_kw))

    def give_way(self, now: "Observation", dispatch: Dispatch, envelope: "Envelope") -> Floats:
        """Its power, moved as far as it will go to bring its site inside the envelope."""
        kw, excess_kw = dispatch.device_kw[self.name], now.net_kw(dispatch) - envelope.import_kw
        total_kw = np.maximum(self.by_site(kw) - excess_kw.clip(0), self.by_site(self.min_kw))
        return self.site.share(total_kw, kw, self.min_kw, self.max_kw, slack_hours=0 * kw)


_B = TypeVar("_B", bound=Bounds)


class Outside(NamedTuple):
    """Live, what connections add to a step. The loop sees to it, so plug-ins need not.

    Attributes:
        street_kw: Rows of the most that the whole street may import and export, by coming step.
        firm_export_kw: By site, the output of inverters that cannot be told a limit.
        pv_top_kw: By site, what its inverter may soon have to give, which no meter tells.
    """

    street_kw: Floats
    firm_export_kw: Floats
    pv_top_kw: Floats


class Observation(NamedTuple):
    """All that a mechanism knows: the present, and a forecast whose first row is the present.

    Attributes:
        household_kw: By site, all load that the mechanism cannot move.
        devices: The bounds of each further kind that it can move, in the order of giving way.
        unknown_kw: Live, the load that a site may draw on top of all that is known.
        declined: Live, by market hour from the present one and by site, who will not trade.
        hurried: Live, the cars that are to charge at once, whatever the mechanism proposes.
        controls: For the guard, where the feeder's regulators and capacitors stand, if known.
    """

    step: int
    sites: Sites
    household_kw: Floats
    household_kvar: Floats
    pv_kw: Floats
    cars: CarState
    forecast: Forecast
    devices: tuple[Bounds, ...] = ()
    unknown_kw: Floats | None = None
    declined: Bools | None = None
    hurried: Bools | None = None
    controls: Any = None
    outside: Outside | None = None

    def bounds(self, kind: type[_B]) -> _B | None:
        return next((bounds for bounds in self.devices if isinstance(bounds, kind)), None)

    def by_site(self, car_values: Floats) -> Floats:
        """Sum the chargers of each site."""
        return self.sites.chargers.total(car_values)

    def share(self, site_kw: Floats, car_kw: Floats, min_kw: Floats, max_kw: Floats) -> Floats:
        """Move cars' powers within bounds until they make each site's total, by urgency."""
        return self.sites.chargers.share(site_kw, car_kw, min_kw, max_kw, self.cars.slack_hours)

    def device_kw(self, dispatch: Dispatch, *, loads: bool | None = None) -> Floats | float:
        """By site, what the further kinds draw; or just the loads, or just the stores."""
        return sum(
            bounds.by_site(dispatch.device_kw[bounds.name])
            for bounds in self.devices
            if bounds.name in dispatch.device_kw and loads in (None, bounds.is_load)
        )

    def load_kw(self, dispatch: Dispatch) -> Floats:
        """By site, everything but the cars and the PV."""
        return self.household_kw + self.device_kw(dispatch) if self.devices else self.household_kw

    def net_kw(self, dispatch: Dispatch) -> Floats:
        return self.load_kw(dispatch) + self.by_site(dispatch.car_kw) - dispatch.pv_kw


class Request(NamedTuple):
    """What the sites ask of the network. Of their cars, a guard learns only power and urgency.

    Attributes:
        net_kw: All that each site asks for, import positive.
        stored_kw: The part of that which is its cars' and its batteries'.
        slack_hours: That of its most urgent car.
        charging: How many of its cars ask to charge.
        phase_kw: With three columns, the part that chargers pinned to each phase draw, if any are.
        step: A guard may be asked several times in one, and for some after the end of the run.
        device_kw: By name, all that each further kind asks for, if it can be moved.
        firm_export_kw: Live, the output of inverters that cannot be told a limit.
    """

    household_kw: Floats
    household_kvar: Floats
    net_kw: Floats
    pv_kw: Floats
    car_kw: Floats
    stored_kw: Floats
    slack_hours: Floats
    charging: Floats
    phase_kw: Floats | None = None
    step: int = 0
    controls: Any = None
    device_kw: Mapping[str, Floats] = {}
    firm_export_kw: Floats | float = 0.0

    @classmethod
    def of(cls, now: Observation, dispatch: Dispatch) -> Self:
        """Load that may not come raises a site's import, and takes nothing off its export."""
        net_kw, low_kw = now.net_kw(dispatch), None
        if now.outside:  # an inverter that is not held back asks for room to rise
            rise_kw = (now.outside.pv_top_kw - now.pv_kw).clip(0)
            low_kw = net_kw - rise_kw * (dispatch.pv_kw >= now.pv_kw)
        if now.unknown_kw is not None:
            dispatch = replace(dispatch, pv_kw=dispatch.pv_kw + now.unknown_kw * (net_kw < 0))
            now = now._replace(household_kw=now.household_kw + now.unknown_kw)
            net_kw = now.net_kw(dispatch)
        if low_kw is not None:
            net_kw = np.where((low_kw < 0) & (net_kw <= now.household_kw), low_kw, net_kw)
        sites, car_kw = now.sites, now.by_site(dispatch.car_kw)
        return cls(
            now.household_kw,
            now.household_kvar,
            net_kw,
            read_only(dispatch.pv_kw),
            read_only(car_kw),
            car_kw + now.device_kw(dispatch, loads=False),
            sites.chargers.least(now.cars.slack_hours),
            now.by_site(1.0 * (dispatch.car_kw > 0)),
            sites.by_phase(dispatch.car_kw) if sites.has_pinned else None,
            now.step,
            now.controls,
            {
                kind.name: kind.by_site(kind.must_kw) + kind.by_site(dispatch.device_kw[kind.name])
                for kind in now.devices
                if kind.name in dispatch.device_kw
            },
            now.outside.firm_export_kw if now.outside else 0.0,
        )

    def subset(self, sites: Ints) -> Self:
        parts: Any = (part[sites] if isinstance(part, np.ndarray) else part for part in self)
        return type(self)(*parts)

    @property
    def import_floor_kw(self) -> Floats:
        """Household load, which is never curtailed."""
        return np.maximum(self.household_kw, 0)

    @property
    def bare_floor_kw(self) -> Floats:
        """What PV does not cover of it, for when there is no room to insure against a cloud."""
        return np.maximum(self.household_kw - self.pv_kw, 0)

    @property
    def export_floor_kw(self) -> Floats:
        """The output of loads with negative power, and of PV that cannot be curtailed."""
        return np.maximum(-self.household_kw, self.firm_export_kw)


class Event(NamedTuple):
    """Something out of the ordinary, such as a fallback, and its cause."""

    kind: str
    cause: str


class Envelope(NamedTuple):
    """A guard's answer: each site's net power must stay from `-export_kw` to `import_kw`.

    Both are 0 or more, except that a guard may hold a site to what it does with no car.

    Attributes:
        pv_kvar: Reactive power that the inverters must draw, where the guard controls it.
        phase_kw: The lowest and the highest for the request's `phase_kw`: net power alone does not
            say how a site with pinned chargers loads each phase.
        is_grant: It is cut to what was asked, so it binds the devices' set points. Otherwise each
            site holds it at its own meter, whatever its household turns out to draw.
    """

    import_kw: Floats
    export_kw: Floats
    pv_kvar: Floats | None = None
    phase_kw: tuple[Floats, Floats] | None = None
    events: tuple[Event, ...] = ()
    is_grant: bool = False


class Reading(NamedTuple):
    """What the meters saw over a step, and the energy in the cars at its end.

    Attributes:
        car_kw: By charger, as `stored_kwh` is.
        household_kw: With every load that the mechanism let run.
    """

    net_kw: Floats
    net_kvar: Floats
    car_kw: Floats
    pv_kw: Floats
    stored_kwh: Floats
    household_kw: Floats
    device_kw: Mapping[str, Floats] = {}
