"""Driving the step loop through a simulated world."""

from feederflex.engine.devices import SimulatedDevices
from feederflex.engine.loop import Decision, StepLoop
from feederflex.engine.trace import Trace
from feederflex.model.forecast import Forecaster
from feederflex.model.step import Observation, Reading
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
        now = self.devices.observe(step)
        self.loop.settle(now, self.enact(now, self.loop.decide(now)))

    def enact(self, now: Observation, decision: Decision) -> Reading:
        """Let the devices act, and record what the network makes of it."""
        guard = self.loop.guard
        reading = self.devices.act(now, decision)
        kva = guard.wiring.port_kva(reading.net_kw + 1j * reading.net_kvar, reading.car_kw)
        self.trace.record(now, decision, reading, guard.network.solve(kva))
        self.trace.record_homes(now.step, reading, self.devices)
        return reading
