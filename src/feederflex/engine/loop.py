"""One step: observe, propose, limit, adapt, act, meter, settle.

The loop knows neither the clock nor what the devices are, so a study and live operation can
share it: whoever drives it calls `decide`, lets the step pass, and calls `settle`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from feederflex.engine.chargers import ChargerRules, without
from feederflex.guards.base import Guard
from feederflex.mechanisms.adaptation import fit_dispatch, own_use_kw
from feederflex.mechanisms.base import Mechanism
from feederflex.model.step import Dispatch, Envelope, Observation, Reading, Request
from feederflex.settlement.books import Books

_SITTING_OUT = 0.25  # of the cars with too little, in each round


@dataclass(slots=True)
class Decision:
    """What was asked for, what the guard allowed, and what the devices are to do."""

    proposal: Dispatch
    envelope: Envelope | None
    dispatch: Dispatch


class StepLoop:
    """Holds any mechanism to the devices' bounds and to the guard's limits."""

    def __init__(
        self, mechanism: Mechanism, guard: Guard, rules: ChargerRules | None = None
    ) -> None:
        self.mechanism = mechanism
        self.rules = rules
        self.guard = guard
        self.books = Books(guard.sites.names)

    def decide(self, now: Observation) -> Decision:
        proposal = self.mechanism.propose(now)
        if now.hurried is not None:
            car_kw = np.where(now.hurried, now.cars.needed_kw, proposal.car_kw)
            proposal = replace(proposal, car_kw=car_kw)
        return self.limit(now, proposal)

    def limit(self, now: Observation, proposal: Dispatch) -> Decision:
        """Where grants are too small to run on, the least urgent cars sit the step out."""
        if not (rules := self.rules):
            return self._guarded(now, _possible(now, proposal))
        asked, off = _possible(now, proposal), rules.resting(now)
        proposal = replace(proposal, car_kw=rules.rounded(now, asked.car_kw))
        while True:
            allowed = without(now, off)
            decision = self._guarded(allowed, _possible(allowed, proposal))
            (weak,) = (rules.too_weak(now, decision.dispatch.car_kw) & ~off).nonzero()
            if not len(weak):
                return replace(decision, proposal=_possible(now, proposal))
            by_patience = weak[np.argsort(-now.cars.slack_hours[weak], kind="stable")]
            off[by_patience[: math.ceil(_SITTING_OUT * len(weak))]] = True

    def settle(self, now: Observation, reading: Reading) -> None:
        if self.rules:
            self.rules.remember(reading.car_kw)
        self.mechanism.settle(now, reading, self.books)

    def _guarded(self, now: Observation, proposal: Dispatch) -> Decision:
        envelope = self.guard.limit(_request(now, proposal))
        if envelope is None:
            return Decision(proposal, None, proposal)
        usable = envelope
        if now.unknown_kw is not None:
            usable = replace(envelope, import_kw=(envelope.import_kw - now.unknown_kw).clip(0))
        adapted = _possible(now, self.mechanism.adapt(now, proposal, usable))
        enforced = fit_dispatch(now, adapted, usable, absorb_kw=np.zeros_like(adapted.car_kw))
        return Decision(proposal, envelope, enforced)


def _request(now: Observation, proposal: Dispatch) -> Request:
    """Load that may or may not come raises a site's import, and takes nothing off its export."""
    household_kw = now.household_kw
    if now.unknown_kw is not None:
        exports = proposal.net_kw(household_kw) < 0
        proposal = replace(proposal, pv_kw=proposal.pv_kw + now.unknown_kw * exports)
        household_kw = household_kw + now.unknown_kw
    return Request(household_kw, now.household_kvar, proposal, now.cars.slack_hours)


def _possible(now: Observation, dispatch: Dispatch) -> Dispatch:
    car_kw = np.minimum(np.maximum(dispatch.car_kw, now.cars.min_kw), now.cars.max_kw)
    pv_kw, battery_kw, appliance_kw = dispatch.pv_kw, None, None
    if now.battery_range_kw and dispatch.battery_kw is None:
        battery_kw = own_use_kw(now.pv_kw - now.household_kw, car_kw, now.battery_range_kw)
        pv_kw = pv_kw + battery_kw.clip(0)  # what would have been curtailed can be stored
    elif now.battery_range_kw and dispatch.battery_kw is not None:
        battery_kw = dispatch.battery_kw.clip(*now.battery_range_kw)
    if now.appliances:
        appliance_kw = now.appliances.optional_kw * (
            dispatch.appliance_kw is None or dispatch.appliance_kw > 0
        )
    return Dispatch(car_kw, np.minimum(np.maximum(pv_kw, 0), now.pv_kw), battery_kw, appliance_kw)
