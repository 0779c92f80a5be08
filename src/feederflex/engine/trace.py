"""The raw record of a run, filled in step by step."""

from collections.abc import Iterator, Mapping

import numpy as np

from feederflex.engine.loop import Decision
from feederflex.grid.limits import Limits
from feederflex.grid.network import Flow
from feederflex.model.arrays import Complexes, Floats
from feederflex.model.spool import Spool, parts_of
from feederflex.model.step import Event, Observation, Reading
from feederflex.model.world import World

_PHASORS_AT_ONCE = 20_000


class Trace:
    """Rows by step, complete after the last. Voltages, loading and head power may be NaN.

    That is after a collapse. What has a column for each site is spooled, and read in `parts`.

    Attributes:
        kva: With `port_v`, by port.
        worst_quantity: The network quantity nearest to its limit, or furthest past it.
        worst_excess: How far past, in tolerances.
        metered: By kind of device and by column, with an entry for each device.
        peak_a: The highest current in each group of conductors over the run.
    """

    def __init__(self, world: World, limits: Limits, *, keeps_envelopes: bool) -> None:
        self._steps = steps = world.clock.steps
        self._limits, ports, sites = limits, limits.network.ports, len(world.sites)
        self._width = max(ports, len(world.sites.cars))
        self.kva, self.port_v = Spool(ports, dtype=complex), Spool(ports)
        self.household_kw = Spool(sites)
        self.envelope_kw = Spool(2, sites) if keeps_envelopes else None
        self._unlimited_kw = np.full((2, sites), np.inf)
        self.head_kw, self.loading, self.cut_kw = (np.zeros(steps) for _ in range(3))
        self.worst_quantity, self.worst_excess = np.zeros(steps, int), np.zeros(steps)
        self.peak_a = np.zeros(len(limits.network.rating_a))
        self.metered: dict[str, dict[str, Spool]] = {}
        self.events: list[tuple[int, Event]] = []
        self._unjudged: list[Complexes] = []

    @property
    def parts(self) -> Iterator[slice]:
        return parts_of(self._steps, self._width)

    def record(
        self,
        now: Observation,
        decision: Decision,
        reading: Reading,
        flow: Flow,
        metered: Mapping[str, Mapping[str, Floats]],
    ) -> None:
        step = now.step
        for kind, columns in metered.items():
            if not step:
                self.metered[kind] = {name: Spool(len(row)) for name, row in columns.items()}
            for name, spool in self.metered[kind].items():
                spool.add(columns[name])
        self.household_kw.add(reading.household_kw)
        self.kva.add(flow.kva)
        self.head_kw[step] = flow.head_kw
        self._unjudged.append(flow.phasors)
        if step + 1 == self._steps or len(self._unjudged) * len(flow.phasors) > _PHASORS_AT_ONCE:
            self._judge(slice(step + 1 - len(self._unjudged), step + 1))
        if envelope := decision.envelope:
            self.cut_kw[step] = abs(now.net_kw(decision.proposal) - reading.net_kw).sum()
            self.events += [(step, event) for event in envelope.events]
        if self.envelope_kw is not None:
            self.envelope_kw.add(np.array(envelope[:2]) if envelope else self._unlimited_kw)

    def metered_in(self, kind: str, rows: slice) -> dict[str, Floats]:
        return {name: spool[rows] for name, spool in self.metered[kind].items()}

    def _judge(self, rows: slice) -> None:
        """Many steps at once cost little more than one."""
        network, magnitudes = self._limits.network, abs(np.array(self._unjudged))
        amps, excess = magnitudes[:, network.ports :], self._limits.excess(magnitudes)
        self.port_v.add(magnitudes[:, : network.ports])
        self.loading[rows] = (amps / network.rating_a).max(axis=1, initial=0)
        self.peak_a = np.fmax(self.peak_a, np.fmax.reduce(amps))
        self.worst_quantity[rows], self.worst_excess[rows] = excess.argmax(1), excess.max(1)
        self._unjudged.clear()
