"""How the power of a site divides among its phases."""

import numpy as np

from feederflex.grid.network import Network
from feederflex.model.arrays import Complexes, Floats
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

    def port_kva(self, site_kva: Complexes, car_kw: Floats | None = None) -> Complexes:
        """Divide net power, of which `car_kw` is the chargers', for one case or one per row."""
        kva = site_kva.take(self.site, axis=-1) * self.share
        if car_kw is not None and len(self.pinned):
            kva += car_kw.take(self.site, axis=-1) * self.skew
        return kva
