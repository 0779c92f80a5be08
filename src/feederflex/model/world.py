"""Everything that happens to a street, whatever the mechanism does."""

from dataclasses import dataclass

from feederflex.model.appliances import Appliances
from feederflex.model.arrays import Floats, Ints
from feederflex.model.clock import Clock
from feederflex.model.sites import Sites, Visits

HORIZON_HOURS = 48


@dataclass(frozen=True, slots=True)
class Prices:
    """Prices per kWh, one for each step. Any of them may be negative.

    Attributes:
        wholesale: The value of energy at the feeder head.
        time_of_use: What a site pays the grid for imports.
        feed_in: What the grid pays a site for exports.
        local: What neighbours pay each other.
    """

    wholesale: Floats
    time_of_use: Floats
    feed_in: Floats
    local: Floats

    def __getitem__(self, steps: slice | Ints) -> "Prices":
        return Prices(
            self.wholesale[steps], self.time_of_use[steps], self.feed_in[steps], self.local[steps]
        )


@dataclass(frozen=True)
class Valuation:
    """Prices per kWh for what `system_cost` counts besides energy at the feeder head."""

    undelivered: float
    stored: float


@dataclass(frozen=True)
class World:
    """The true course of a run. Mechanisms never see it; they get observations and forecasts.

    Series have a row per step and a column per site, and go on for `HORIZON_HOURS` after the
    last step so that forecasts reach equally far to the end.

    Attributes:
        pv_kw: What the panels could give, before any curtailment.
        household_kw: With appliances run when asked.
        appliance_kw: Their part of that.
        reserve_kw: What the grid asks of each car, by step: positive to discharge.
    """

    clock: Clock
    sites: Sites
    visits: Visits
    household_kw: Floats
    household_kvar: Floats
    pv_kw: Floats
    prices: Prices
    reserve_kw: Floats
    appliances: Appliances | None = None
    appliance_kw: Floats | None = None
