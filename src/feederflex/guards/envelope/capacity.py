"""Envelopes as shares of the network's capacity, which no site's request can change."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederflex.guards.envelope.settings import EnvelopeSettings
from feederflex.plugin import Envelope, Floats, Forecast, GuardSetup, Request, Rows, Tables

_SAME_KW = 1e-9
_ALIKE_KW = 0.1  # a forecast that moves by less keeps its envelopes


class _Solved(NamedTuple):
    """Rows of household kW, its kvar and PV; and the envelopes for them."""

    expected: Floats
    envelope: Envelope


class CapacityShares:
    """Every site is taken to ask for all that its devices could draw, and could give."""

    def __init__(self, setup: GuardSetup, grant: Callable[[Request, Request], Envelope]) -> None:
        self._setup, self._grant = setup, grant
        self._settings: EnvelopeSettings = setup.settings
        self._solved: dict[int, _Solved] = {}
        self._pv_kw = np.zeros(len(setup.sites))
        self._firm_kw: Floats | float = 0.0
        self._latest: tuple[int, Floats] | None = None
        self._issues = Rows(issued_step=int, step=int, site=int, import_kw=float, export_kw=float)

    def forget(self) -> None:
        self._solved.clear()

    def requests(self, kw: Floats, kvar: Floats, pv_kw: Floats) -> tuple[Request, Request]:
        """For this load and forecast of PV. An export beyond that PV counts as discharge."""
        sites, (draw_kw, give_kw) = self._setup.sites, self._setup.device_kw
        cars, leisure = sites.cars, np.full(len(sites), np.inf)

        def request(base_kw: Floats, car_kw: Floats, other_kw: Floats | float) -> Request:
            size_kw = sites.chargers.total(car_kw) + other_kw
            net_kw = (base_kw + size_kw).clip(-sites.limit_kw, sites.limit_kw)
            within = ((net_kw - base_kw) / np.where(size_kw, size_kw, 1)).clip(0, 1)
            car_kw = car_kw * within[cars.site]
            phase_kw = sites.by_phase(car_kw) if sites.has_pinned else None
            rest = sites.chargers.total(car_kw), net_kw + pv_kw, leisure, sites.charger_count
            return Request(kw, kvar, net_kw, pv_kw, *rest, phase_kw, firm_export_kw=self._firm_kw)

        return (
            request(kw.clip(0), cars.charger_kw, draw_kw),
            request(kw.clip(max=0), -cars.charger_kw * cars.v2g, -give_kw - sites.pv_rating_kw),
        )

    def at_present(self, request: Request) -> Envelope:
        if np.any(request.firm_export_kw != self._firm_kw):
            self._firm_kw = request.firm_export_kw
            self.forget()
        expected = np.array([request.household_kw, request.household_kvar, self._pv_kw])
        return self._envelope(request.step, expected, _SAME_KW)

    def look_ahead(self, step: int, forecast: Forecast) -> Envelope | None:
        """The latest issue, from this step on."""
        self._pv_kw, settings, clock = forecast.pv_kw[0], self._settings, self._setup.clock
        self._solved.pop(step - 1, None)
        if not (settings.ahead_hours and clock):
            return None
        every = math.ceil(settings.revise_minutes / clock.step_minutes)
        if not self._latest or step >= self._latest[0] + every:
            rows = math.ceil(settings.ahead_hours / clock.step_hours)
            expected = np.stack([forecast.household_kw, forecast.household_kvar, forecast.pv_kw], 1)
            envelopes = [
                self._envelope(step + row, own, _ALIKE_KW)[:2]
                for row, own in enumerate(expected[:rows])
            ]
            self._latest = step, np.array(envelopes)
            if not self._setup.is_live:
                self._note(*self._latest)
        issued, kw = self._latest
        return Envelope(kw[step - issued :, 0], kw[step - issued :, 1])

    def tables(self) -> Tables:
        return {"envelopes_ahead": self._issues.columns()} if self._latest else {}

    def _note(self, step: int, kw: Floats) -> None:
        steps, sites = step + np.arange(len(kw))[:, None], np.arange(kw.shape[2])
        self._issues.add(
            issued_step=step, step=steps, site=sites, import_kw=kw[:, 0], export_kw=kw[:, 1]
        )

    def _envelope(self, step: int, expected: Floats, alike_kw: float) -> Envelope:
        known = self._solved.get(step)
        if not known or abs(known.expected - expected).max() > alike_kw:
            known = self._solved[step] = _Solved(expected, self._grant(*self.requests(*expected)))
        return known.envelope
