"""The raw record of a run, filled in step by step."""

import numpy as np

from feederflex.engine.devices import SimulatedDevices
from feederflex.engine.loop import Decision
from feederflex.grid.network import Flow
from feederflex.guards.base import Guard
from feederflex.model.step import Event, Observation, Reading
from feederflex.model.world import World


class Trace:
    """Arrays with a row per step. Voltages, loading and head power are NaN after a collapse.

    Attributes:
        worst_quantity: The network quantity nearest to its limit, or furthest past it.
        worst_excess: How far past, in tolerances.
        homes: What home batteries and rooms did, where a run has any.
        peak_a: The highest current in each group of conductors over the run.
    """

    def __init__(self, world: World, guard: Guard) -> None:
        steps, self._batteries = world.clock.steps, world.sites.batteries
        self._limits, self._rating_a = guard.limits, guard.network.rating_a
        self._ports = guard.network.ports
        by_site = steps, len(guard.sites)
        self.car_kw, self.pv_kw, self.car_soc = (np.zeros(by_site) for _ in range(3))
        self.kw, self.kvar, self.port_v = (np.zeros((steps, self._ports)) for _ in range(3))
        self.envelope_kw = np.zeros((2, *by_site)) if guard.publishes_envelopes else None
        self.head_kw, self.loading, self.cut_kw = (np.zeros(steps) for _ in range(3))
        self.worst_quantity, self.worst_excess = np.zeros(steps, int), np.zeros(steps)
        self.peak_a = np.zeros(len(self._rating_a))
        self._battery_kwh = guard.sites.cars.battery_kwh
        self.household_kw = np.zeros(by_site) if world.appliances else world.household_kw[:steps]
        names = ("battery_kw", "battery_soc") * bool(self._batteries) + ("room_c",) * bool(
            world.appliances
        )
        self.homes = {name: np.zeros(by_site) for name in names}
        self.events: list[tuple[int, Event]] = []

    def record_homes(self, step: int, reading: Reading, devices: SimulatedDevices) -> None:
        if self._batteries and devices.battery_kwh is not None:
            self.homes["battery_kw"][step] = reading.battery_kw
            has_one = self._batteries.charger_kw > 0
            self.homes["battery_soc"][step] = np.where(
                has_one, devices.battery_kwh / self._batteries.battery_kwh, np.nan
            )
        if devices.appliances:
            self.household_kw[step], self.homes["room_c"][step] = (
                reading.household_kw,
                devices.appliances.room_c,
            )

    def record(self, now: Observation, decision: Decision, reading: Reading, flow: Flow) -> None:
        step = now.step
        self.car_kw[step], self.pv_kw[step] = reading.car_kw, reading.pv_kw
        self.car_soc[step] = np.where(
            now.cars.plugged_hours, reading.stored_kwh / self._battery_kwh, np.nan
        )
        self.kw[step], self.kvar[step] = flow.kva.real, flow.kva.imag
        magnitudes = abs(flow.phasors)
        amps = magnitudes[self._ports :]
        self.port_v[step], self.head_kw[step] = magnitudes[: self._ports], flow.head_kw
        self.loading[step] = (amps / self._rating_a).max(initial=0)
        np.fmax(self.peak_a, amps, out=self.peak_a)
        excess = self._limits.excess(magnitudes)
        worst = self.worst_quantity[step] = excess.argmax()
        self.worst_excess[step] = excess[worst]
        if envelope := decision.envelope:
            asked_kw = decision.proposal.net_kw(now.household_kw)
            self.cut_kw[step] = abs(asked_kw - reading.net_kw).sum()
            self.events += [(step, event) for event in envelope.events]
            if self.envelope_kw is not None:
                self.envelope_kw[:, step] = envelope.import_kw, envelope.export_kw
