"""The aggregator's reservation book, checked on the AC network."""

import numpy as np

from feederflex.grid.capacity import room_along
from feederflex.grid.limits import Limits
from feederflex.grid.wiring import Wiring
from feederflex.model.arrays import Bools, Complexes, Floats
from feederflex.model.forecast import Forecast


class ReservationBook:
    """Booked power, with a row for each step of the forecast and a column for each site.

    PV is not counted on: a booking must be safe under a cloud.
    """

    def __init__(self, limits: Limits, wiring: Wiring, steps: int, sites: int) -> None:
        self._limits, self._wiring = limits, wiring
        self.kw = np.zeros((steps, sites))

    def turn_page(self) -> None:
        self.kw[:-1], self.kw[-1] = self.kw[1:], 0

    def port_kva(self, forecast: Forecast, steps: slice) -> Complexes:
        """Household load and bookings."""
        booked_kw = self.kw[steps]
        site_kva = forecast.household_kw[steps] + booked_kw + 1j * forecast.household_kvar[steps]
        return self._wiring.port_kva(site_kva, booked_kw)

    def is_free(self, forecast: Forecast, steps: slice, site: int, kw: float) -> Bools:
        """Whether each step keeps within every limit with this much more at a site's charger."""
        flow = self._limits.network.solve(self.port_kva(forecast, steps) + kw * self._charger(site))
        return self._limits.excess(abs(flow.phasors)).max(axis=1) <= 0

    def room_kw(self, forecast: Forecast, site: int, most_kw: Floats) -> Floats:
        """The most that a site's charger can add in each step from now, up to `most_kw`."""
        base_kva = self.port_kva(forecast, slice(len(most_kw)))
        return most_kw * room_along(self._limits, base_kva, most_kw[:, None] * self._charger(site))

    def _charger(self, site: int) -> Floats:
        wiring = self._wiring
        return (wiring.site == site) * (wiring.share + wiring.skew)
