"""What every guard is."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from feederflex.grid.limits import Limits
from feederflex.grid.wiring import Wiring
from feederflex.model.allowance import Allowance
from feederflex.model.arrays import Complexes, Floats
from feederflex.model.clock import Clock
from feederflex.model.forecast import Forecast
from feederflex.model.sites import Sites
from feederflex.model.step import Envelope, Request
from feederflex.plugin.base import Plugin


@dataclass(frozen=True)
class GuardSetup:
    """What a guard is told before the first step.

    Attributes:
        limits: On the map that the operator holds, which need not be the true feeder.
        usual_kva: Each site's mean household load over the first day's forecast.
        clock: The run's, and as far beyond it as cars may be seen out.
        device_kw: By site, the most that devices besides cars and PV draw, and give.
        ratings_kw: The first of those, by the name of each kind.
        is_live: It runs in the service, which never asks for its tables.
    """

    name: str
    settings: Any
    limits: Limits
    sites: Sites
    usual_kva: Complexes
    clock: Clock | None = None
    device_kw: tuple[Floats | float, Floats | float] = 0.0, 0.0
    ratings_kw: Mapping[str, Floats | float] = field(default_factory=dict)
    is_live: bool = False


class Guard(Plugin):
    """Keeps the network inside its limits, by limiting each site in each step.

    Attributes:
        publishes_envelopes: Its limits go into the result's table `envelopes`.
        corrects: Where there are ticks, what it grants is cut further when the meters show a need.
        controlled_loads: The kinds of load, such as `"heat_pump"`, that it may cut under any
            mechanism.
        keeps_limits: If not, it is a rule that may fall short, and no mechanism is blamed for that.
    """

    publishes_envelopes = False
    corrects = False
    keeps_limits = True
    controlled_loads: ClassVar[Collection[str]] = ()
    setup: GuardSetup

    def __init__(self, setup: GuardSetup) -> None:
        self.setup, self.sites = setup, setup.sites
        self.limits, self.network = setup.limits, setup.limits.network
        self.wiring = Wiring(self.network, self.sites)

    @abstractmethod
    def limit(self, request: Request) -> Envelope | None:
        """Return each site's limits for this step, or None if there are none."""

    def look_ahead(self, step: int, forecast: Forecast) -> Envelope | None:
        """Before each step: the limits to plan on, with a row for it and for each later one."""
        return None

    def revise(self, limits: Limits) -> None:
        """Take a map that has been mended from readings, with limits that include margins."""
        Guard.__init__(self, replace(self.setup, limits=limits))

    def allowance(self) -> Allowance:
        """What mechanisms can plan on; by default, that they will never be cut."""
        return Allowance(np.full(len(self.sites), np.inf))
