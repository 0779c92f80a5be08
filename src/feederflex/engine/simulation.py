"""Driving the step loop through a simulated world."""

from feederflex.engine.devices import SimulatedDevices
from feederflex.engine.loop import StepLoop
from feederflex.engine.trace import Trace
from feederflex.model.forecast import Forecaster
from feederflex.model.world import World


class Simulation:
    """A world, a mechanism and a guard, on the true AC network."""

    def __init__(self, world: World, loop: StepLoop, forecaster: Forecaster) -> None:
        self.world = world
        self.loop = loop
        self.devices = SimulatedDevices(
            world, forecaster, schedules=loop.mechanism.schedules_appliances
        )
        self.trace = Trace(world, loop.guard)

    def advance(self, step: int) -> None:
        """Run one step; they must come in order."""
        guard = self.loop.guard
        now = self.devices.observe(step)
        decision = self.loop.decide(now)
        reading = self.devices.act(now, decision)
        kva = guard.wiring.port_kva(reading.net_kw + 1j * reading.net_kvar, reading.car_kw)
        self.trace.record(now, decision, reading, guard.network.solve(kva))
        self.trace.record_homes(step, reading, self.devices)
        self.loop.settle(now, reading)
