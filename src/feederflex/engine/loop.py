"""One step: observe, propose, limit, adapt, act, meter, settle.

The loop knows neither the clock nor what the devices are, so a study and live operation can
share it: whoever drives it calls `decide`, lets the step pass, and calls `settle`.
"""

from dataclasses import dataclass

import numpy as np

from feederflex.guards.base import Guard
from feederflex.mechanisms.adaptation import fit_dispatch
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
    return Dispatch(
        np.minimum(np.maximum(dispatch.car_kw, now.cars.min_kw), now.cars.max_kw),
        np.minimum(np.maximum(dispatch.pv_kw, 0), now.pv_kw),
    )
