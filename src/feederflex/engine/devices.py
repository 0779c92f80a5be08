"""All the simulated devices of a run, and the sites' meters."""

from collections.abc import Collection, Mapping
from copy import copy, deepcopy
from typing import Any, Self

from feederflex.devices.chargers import Chargers
from feederflex.devices.pv import Panels
from feederflex.engine.loop import Decision
from feederflex.model.arrays import Floats, is_sealed, read_only
from feederflex.model.devices import Devices
from feederflex.model.forecaster import Forecaster
from feederflex.model.step import Observation, Reading
from feederflex.model.world import World


class SimulatedDevices:
    """It knows that devices have bounds, act and are metered, and no more.

    Attributes:
        further: The kinds besides chargers and PV, by name.
        metered: What each kind metered in the last step, by its name.
    """

    def __init__(self, world: World, forecaster: Forecaster, scheduled: Collection[str]) -> None:
        """`scheduled` names the loads that mechanism or guard moves. Others run when asked."""
        self._world, self._forecaster, self._scheduled = world, forecaster, scheduled
        self.chargers, self._panels = Chargers(world), Panels(world)
        parts = (part for kind in world.devices.values() for part in vars(kind).values())
        shared = {id(part): part for part in parts if is_sealed(part)}
        self.further = deepcopy(dict(world.devices), shared)
        self.metered: dict[str, Mapping[str, Floats]] = {}

    @property
    def kinds(self) -> list[Devices[Any]]:
        return [self._panels, self.chargers, *self.further.values()]

    def after_the_run(self) -> Self:
        """A copy to go on with, in which every load runs when asked."""
        later = copy(self)
        later.chargers, later._scheduled = self.chargers.continued(), ()
        later.further = {n: deepcopy(k) for n, k in self.further.items() if k.usual_kw is None}
        return later

    def observe(self, step: int) -> Observation:
        world, shown = self._world, []
        household_kw = world.household_kw[step]
        self._bounds = {name: kind.observe(step) for name, kind in self.further.items()}
        for name, bounds in self._bounds.items():
            if (usual_kw := self.further[name].usual_kw) is None:
                shown.append(bounds)
            elif name in self._scheduled:
                shown.append(bounds)
                must_kw = bounds.by_site(bounds.must_kw)
                household_kw = read_only(household_kw - usual_kw[step] + must_kw)
        return Observation(
            step,
            world.sites,
            household_kw,
            world.household_kvar[step],
            self._panels.observe(step),
            self.chargers.observe(step),
            self._forecaster.at(min(step, world.clock.steps - 1)),  # nobody plans after the run
            tuple(shown),
        )

    def act(self, now: Observation, decision: Decision) -> Reading:
        dispatch, envelope, kvar = decision.dispatch, decision.envelope, now.household_kvar
        kw = {name: bounds.own_kw for name, bounds in self._bounds.items()} | dispatch.device_kw
        kw["car"], kw["pv"] = dispatch.car_kw, dispatch.pv_kw
        self.metered = {kind.name: kind.act(now.step, kw[kind.name]) for kind in self.kinds}
        household_kw = now.household_kw
        if now.devices:
            household_kw = household_kw + now.device_kw(dispatch, loads=True)
        return Reading(
            now.net_kw(dispatch),
            kvar if envelope is None or envelope.pv_kvar is None else kvar + envelope.pv_kvar,
            dispatch.car_kw,
            dispatch.pv_kw,
            self.chargers.stored_kwh.take(now.cars.visit),
            household_kw,
            dispatch.device_kw,
        )
