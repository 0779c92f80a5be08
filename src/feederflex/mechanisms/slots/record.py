"""The negotiations and bookings of a run, for the results."""

from array import array
from typing import Any

import numpy as np

from feederflex.grid.capacity import room_by_phase_kw
from feederflex.grid.feeder import PHASES
from feederflex.grid.limits import Limits
from feederflex.mechanisms.slots.aggregator import Blocks, Query
from feederflex.mechanisms.slots.protocol import Negotiation
from feederflex.model.arrays import Complexes, Floats
from feederflex.model.spool import Spool
from feederflex.plugin import Tables

_NUMBERS = (
    "step",
    "site",
    "needed_kwh",
    "booked_kwh",
    "start_step",
    "end_step",
    "kw",
    "price",
    "tariff",
    "rounds",
)
_TEXTS = ("reason", "outcome", "kind")
_ROUND = ("negotiation", "round", "offers", "start_step", "price", "utility", "received_utility")
_COUNTS = ("rounds", "negotiation", "round", "offers")


class SlotsRecord:
    """Of each burst it keeps the offer that the receiver liked most; whole bursts would be vast."""

    def __init__(self, limits: Limits, step_hours: float) -> None:
        self.limits, self._step_hours = limits, step_hours
        self._numbers, self._rounds = array("d"), array("d")
        self._texts: dict[str, list[str]] = {name: [] for name in _TEXTS}
        self._port_kva = Spool(limits.network.ports, dtype=np.complex64)
        self._booked_kw = Spool(len(PHASES))

    def add_step(self, port_kva: Complexes, booked_port_kw: Floats) -> None:
        phase = self.limits.network.feeder.ports.phase
        self._port_kva.add(port_kva)
        self._booked_kw.add(np.bincount(phase, booked_port_kw, len(PHASES)))

    def add_negotiation(
        self,
        step: int,
        reason: str,
        site: int,
        query: Query,
        blocks: Blocks,
        talks: Negotiation,
        kw: Floats,
        tariff: Floats,
    ) -> None:
        (used,) = kw.nonzero()
        edges = (step + used[0], step + used[-1] + 1) if len(used) else (np.nan, np.nan)
        mean_tariff = kw @ tariff / kw.sum() if len(used) else np.nan
        price = np.nan if talks.price is None else talks.price
        kwh = kw.sum() * self._step_hours
        self._numbers.extend(
            (
                step,
                site,
                query.kwh,
                kwh,
                *edges,
                kw.max(),
                price,
                mean_tariff,
                len(talks.transcript),
            )
        )
        kind = (
            "leftover"
            if talks.slot is None
            else "block"
            if blocks.room_kw is None
            else "split or slower"
        )
        for name, text in zip(_TEXTS, (reason, talks.outcome, kind), strict=True):
            self._texts[name].append(text)
        negotiation = len(self._texts["kind"])
        for number, burst in enumerate(talks.transcript, start=1):
            start = step + blocks.starts[burst.slots[burst.best]]
            offer = start, burst.prices[burst.best], burst.utility, burst.received_utility
            self._rounds.extend((negotiation, number, len(burst.slots), *offer))

    def tables(self) -> Tables:
        agreements, rounds = _columns(self._numbers, _NUMBERS), _columns(self._rounds, _ROUND)
        steps, phases = len(self._port_kva), np.unique(self.limits.network.feeder.ports.phase)
        room_kw = room_by_phase_kw(self.limits, self._port_kva.as_array())
        return {
            "agreements": {
                "negotiation": np.arange(len(agreements["step"])) + 1,
                **agreements,
                **self._texts,
            },
            "transcripts": {
                **rounds,
                "proposer": np.where(rounds["round"] % 2, "car", "aggregator").tolist(),
            },
            "bookings": {
                "step": np.arange(steps).repeat(len(phases)),
                "phase": [PHASES[phase] for phase in phases] * steps,
                "booked_kw": self._booked_kw.as_array()[:, phases].ravel(),
                "headroom_kw": room_kw[:, phases].ravel(),
            },
        }

    def figures(self) -> dict[str, Any]:
        columns = _columns(self._numbers, _NUMBERS)
        deals = ~np.isnan(columns["price"])
        kwh = columns["booked_kwh"][deals]

        def mean(values: Floats, weights: Floats | None = None) -> float:
            return float(np.average(values[deals], weights=weights)) if deals.any() else np.nan

        return {
            "negotiations": len(deals),
            "deals": int(deals.sum()),
            "mean_rounds": mean(columns["rounds"]),
            "mean_price": mean(columns["price"], kwh),
            "mean_margin": mean(columns["price"] - columns["tariff"], kwh),
        }


def _columns(packed: "array[float]", names: tuple[str, ...]) -> dict[str, Any]:
    columns = zip(names, np.array(packed).reshape(-1, len(names)).T, strict=True)
    return {name: values.astype(int) if name in _COUNTS else values for name, values in columns}
