"""One step: observe, propose, limit, adapt, act, meter, settle.

The loop knows neither the clock nor what the devices are, so a study and live operation can
share it: whoever drives it calls `decide`, lets the step pass, and calls `settle`.
"""

from dataclasses import dataclass

import numpy as np

from feederflex.guards.base import Guard
from feederflex.mechanisms.adaptation import fit_dispatch, own_use_kw
from feederflex.mechanisms.base import Mechanism
from feederflex.model.step import Dispatch, Envelope, Observation, Reading, Request
from feederflex.settlement.books import Books


@dataclass(slots=True)
class Decision:
    """What was asked for, what the guard allowed, and what the devices are to do."""

    proposal: Dispatch
    envelope: Envelope | None
    dispatch: Dispatch


class StepLoop:
    """Holds any mechanism to the devices' bounds and to the guard's limits."""

    def __init__(self, mechanism: Mechanism, guard: Guard) -> None:
        self.mechanism = mechanism
        self.guard = guard
        self.books = Books(guard.sites.names)

    def decide(self, now: Observation) -> Decision:
        proposal = _possible(now, self.mechanism.propose(now))
        request = Request(now.household_kw, now.household_kvar, proposal, now.cars.slack_hours)
        envelope = self.guard.limit(request)
        if envelope is None:
            return Decision(proposal, None, proposal)
        adapted = _possible(now, self.mechanism.adapt(now, proposal, envelope))
        enforced = fit_dispatch(now, adapted, envelope, absorb_kw=np.zeros_like(adapted.car_kw))
        return Decision(proposal, envelope, enforced)

    def settle(self, now: Observation, reading: Reading) -> None:
        self.mechanism.settle(now, reading, self.books)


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
