"""The baseline: nothing responds to a price."""

from feederflex.mechanisms.base import Mechanism
from feederflex.model.step import Dispatch, Observation


class Uncontrolled(Mechanism):
    """Every car charges at full power from its arrival until it reaches its target."""

    def propose(self, now: Observation) -> Dispatch:
        return Dispatch(now.cars.needed_kw, now.pv_kw)
