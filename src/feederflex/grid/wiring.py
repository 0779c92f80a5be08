"""How the power of a site divides among its phases."""

from copy import copy
from typing import Self

import numpy as np

from feederflex.grid.network import Network
from feederflex.model.arrays import Complexes, Floats, Ints
from feederflex.model.sites import EVERY_PHASE, Sites


class Wiring:
    """A site draws evenly on its phases, except through a charger that is pinned to one.

    Attributes:
        site: The site of each port.
        share: The part of its site's net power that each port carries.
        skew: What a kW at the charger adds to that. It sums to zero over a site.
        pinned: The sites with any skew.
    """

    def __init__(self, network: Network, sites: Sites) -> None:
        ports = network.feeder.ports
        self.site = ports.site
        self.share = 1 / np.bincount(ports.site)[ports.site]
        phase = sites.cars.phase[ports.site]
        self.skew = np.where(phase == EVERY_PHASE, 0, (ports.phase == phase) - self.share)
        self.pinned = np.unique(ports.site[self.skew != 0])

    def part(self, ports: Ints) -> Self:
        """For all the ports of some sites, which are numbered afresh."""
        part = copy(self)
        part.site = np.unique(self.site[ports], return_inverse=True)[1]
        part.share, part.skew = self.share[ports], self.skew[ports]
        part.pinned = np.unique(part.site[part.skew != 0])
        return part

    def port_kva(self, site_kva: Complexes, car_kw: Floats | None = None) -> Complexes:
        """Divide net power, of which `car_kw` is the chargers', for one case or one per row."""
        kva = site_kva.take(self.site, axis=-1) * self.share
        if car_kw is not None and len(self.pinned):
            kva += car_kw.take(self.site, axis=-1) * self.skew
        return kva
