"""Cars and home batteries over a window of steps, in one form."""

from typing import NamedTuple

import numpy as np

from feederflex.model.arrays import Floats, Ints
from feederflex.model.occupancy import Occupancy
from feederflex.model.sites import BATTERY_START, Cars
from feederflex.model.step import NO_VISIT
from feederflex.model.world import Valuation, World


class Stores(NamedTuple):
    """Batteries that come and go. The last five arrays have an entry for each stay.

    What `system_cost` makes of a stay that ends at some level is at least
    `constant - worth * level + penalty * max(due_kwh - level, 0)`, and as a rule exactly that.

    Attributes:
        stay: By step and site, or `NO_VISIT`.
        rating_kw: Likewise; less than the charger's own in a part step.
    """

    cars: Cars
    stay: Ints
    rating_kw: Floats
    start_kwh: Floats
    due_kwh: Floats
    constant: Floats
    worth: Floats
    penalty: Floats

    def at_sites(self, sites: Ints) -> "Stores":
        return self._replace(
            cars=self.cars.subset(sites),
            stay=self.stay[:, sites],
            rating_kw=self.rating_kw[:, sites],
        )


def car_stores(
    world: World, occupancy: Occupancy, steps: range, start_kwh: Floats, valuation: Valuation
) -> Stores:
    """`start_kwh` is each visit's energy at the window's start, or at its arrival if later."""
    visits, cars, hours = world.visits, world.sites.cars, world.clock.step_hours
    stay, begins = occupancy.visit[steps.start : steps.stop], np.array(steps)[:, None] * hours
    # A last entry of zeros stands for `NO_VISIT`.
    arrive, depart = (np.append(t, 0)[stay] for t in (occupancy.start_hours, visits.depart_hours))
    plugged = (np.minimum(depart, begins + hours) - np.maximum(arrive, begins)).clip(0) / hours
    own = cars.subset(visits.site)
    hours_left = (visits.depart_hours - steps.stop * hours).clip(0)
    finished = hours_left < 1e-9
    worth = valuation.stored / own.charge_efficiency
    # A finished stay is credited only above its target, so a shortfall forfeits no credit.
    penalty = valuation.undelivered / own.charge_efficiency - worth * finished
    most_short_kwh = visits.target_kwh - np.minimum(own.min_kwh, start_kwh)
    return Stores(
        cars,
        stay,
        cars.charger_kw * plugged,
        start_kwh,
        due_kwh=visits.target_kwh - hours_left * own.charger_kw * own.charge_efficiency,
        constant=worth * np.where(finished, visits.target_kwh, start_kwh)
        + penalty.clip(max=0) * most_short_kwh,
        worth=worth,
        penalty=penalty.clip(0),
    )


def battery_stores(batteries: Cars, steps: int, start_kwh: Floats, valuation: Valuation) -> Stores:
    """The credit for a battery's level bends at its first level; the chord stands in for it."""
    first_kwh, nothing = BATTERY_START * batteries.max_kwh, np.zeros(len(start_kwh))
    empty, full = (
        batteries.energy_to_reach(first_kwh, kwh) for kwh in (nothing, batteries.max_kwh)
    )
    worth = valuation.stored * (full - empty) / batteries.battery_kwh
    stay = np.where(batteries.charger_kw > 0, np.arange(len(start_kwh)), NO_VISIT)
    return Stores(
        batteries,
        np.tile(stay, (steps, 1)),
        np.tile(batteries.charger_kw, (steps, 1)),
        start_kwh,
        due_kwh=nothing,
        constant=np.minimum(-valuation.stored * empty, worth * first_kwh),
        worth=worth,
        penalty=nothing,
    )
