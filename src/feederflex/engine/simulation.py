"""Driving the step loop through a simulated world."""

from feederflex.engine.devices import SimulatedDevices
from feederflex.engine.grid import SimulatedGrid
from feederflex.engine.loop import Decision, StepLoop
from feederflex.engine.trace import Trace
from feederflex.grid.limits import Limits
from feederflex.grid.network import Flow
from feederflex.grid.physics import Physics
from feederflex.grid.wiring import Wiring
from feederflex.mechanisms.uncontrolled import Uncontrolled
from feederflex.model.arrays import Complexes, Floats
from feederflex.model.forecaster import Forecaster
from feederflex.model.spool import page_out
from feederflex.model.step import Observation, Reading
from feederflex.model.world import World

_STEPS_PER_PAGING = 24


class Simulation:
    """A world, a mechanism and a guard, judged on the true AC network and its `limits`."""

    def __init__(
        self, world: World, limits: Limits, loop: StepLoop, forecaster: Forecaster
    ) -> None:
        self.world, self.loop = world, loop
        self.limits, self.network = limits, limits.network
        self.wiring = Wiring(limits.network, world.sites)
        clock = world.ticks.clock if world.ticks else world.clock
        self.grid = SimulatedGrid(Physics(limits.network), clock)
        moved = *loop.mechanism.scheduled_loads, *loop.guard.controlled_loads
        self.devices = SimulatedDevices(world, forecaster, moved)
        self.trace = Trace(world, limits, keeps_envelopes=loop.guard.publishes_envelopes)

    def advance(self, step: int) -> None:
        """Run one step; they must come in order."""
        now = self.observe(step)
        self.loop.settle(now, self.enact(now, self.loop.decide(now)))

    def observe(self, step: int) -> Observation:
        now, state = self.devices.observe(step), self.grid.state
        return now._replace(controls=state) if state.positions else now

    def enact(self, now: Observation, decision: Decision) -> Reading:
        """Let the devices act, and record what the network makes of it."""
        reading, flow = self._solved(now, self.devices.act(now, decision))
        self.trace.record(now, decision, reading, flow, self.devices.metered)
        if not now.step % _STEPS_PER_PAGING:
            page_out()
        return reading

    def household_kva(self, rows: slice) -> Complexes:
        """By row of the grid and by site, at nominal voltage."""
        return self.world.household_kw[rows] + 1j * self.world.household_kvar[rows]

    def port_power(self, rows: slice) -> tuple[Complexes, Floats]:
        """By row of the grid, what each port drew, and its cars' part of that."""
        car_kw = self.trace.metered["car"]["car_kw"][rows]
        by_port = self.wiring.port_kva(self.world.sites.chargers.total(car_kw) + 0j, car_kw)
        return self.trace.kva[rows], by_port.real

    def _solved(self, now: Observation, reading: Reading) -> tuple[Reading, Flow]:
        """The meters then read what households and inverters did at the voltages that came."""
        net_kva, wiring = reading.net_kw + 1j * reading.net_kvar, self.wiring
        household = reading.household_kw, now.household_kvar
        if self.grid.physics.is_fixed:
            return reading, self.network.solve(wiring.port_kva(net_kva, reading.car_kw, household))
        household_kva = household[0] + 1j * household[1]
        rest_kva = net_kva - household_kva + reading.pv_kw
        flow, household_kva, pv_kva = self.grid.run_sites(
            now.step, wiring, household_kva, reading.pv_kw, rest_kva, reading.car_kw
        )
        net_kva, pv_kw = household_kva - pv_kva + rest_kva, pv_kva.real
        self.devices.metered["pv"] = {"pv_kw": pv_kw}
        return reading._replace(
            net_kw=net_kva.real, net_kvar=net_kva.imag, pv_kw=pv_kw, household_kw=household_kva.real
        ), flow

    def see_cars_out(self) -> Floats:
        """Return the energy that each visit's car leaves with, once the last step is done.

        Cars that are still plugged in charge as fast as the guard lets them, so they lack only what
        they cannot escape. Beyond the world's last step they get full power.
        """
        world, loop, devices = self.world, self.loop, self.devices.after_the_run()
        if loop.mechanism.needs_guard:  # one that keeps the limits itself must go on doing so
            loop = StepLoop(Uncontrolled(loop.mechanism.setup), loop.guard, loop.rules)
        visits, cars, step = world.visits, world.sites.cars, world.clock.steps
        rate_kw = (cars.charger_kw * cars.charge_efficiency)[visits.charger]
        stored_kwh = devices.chargers.stored_kwh[:-1]

        def reachable_kwh() -> Floats:
            most_kwh = rate_kw * (visits.depart_hours - step * world.clock.step_hours).clip(0)
            return (visits.target_kwh - stored_kwh).clip(0, most_kwh)

        while step < len(world.household_kw) and reachable_kwh().max(initial=0) > 1e-6:
            now = devices.observe(step)  # the guard now follows the controls by itself
            reading = devices.act(now, loop.decide(now))
            if loop.rules:
                loop.rules.remember(reading.car_kw)
            step += 1
        return stored_kwh + reachable_kwh()
