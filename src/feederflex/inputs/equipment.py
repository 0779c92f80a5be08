"""Which sites have which car, charger and PV."""

from collections.abc import Sequence

import numpy as np

from feederflex.errors import InputError, suggestion
from feederflex.grid.feeder import PHASES, Feeder
from feederflex.inputs.scenario import Scenario, SiteSettings
from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.seeds import stream
from feederflex.model.sites import EVERY_PHASE, Cars, Sites

_DEFAULT_PV_SHARE = 0.5
_DESCRIBES_A_CAR = ("v2g", "battery_kwh", "charger_kw", "charger_phase", "daily_km")


class SiteValues:
    """What a scenario says of single sites, by their place in the feeder."""

    def __init__(self, stated: Sequence[SiteSettings], names: Sequence[str]) -> None:
        self._count = len(names)
        index = {name.lower(): i for i, name in enumerate(names)}
        self.by_site: dict[int, SiteSettings] = {}
        for site in stated:
            if (position := index.get(site.name.strip().lower())) is None:
                nearest = suggestion(site.name, names)
                raise InputError(f"sites: the feeder has no load named '{site.name}'.{nearest}")
            if self.by_site.setdefault(position, site) is not site:
                raise InputError(f"sites: '{site.name}' is described twice.")

    def get(self, key: str, default: Floats | Bools | float) -> Floats:
        """One value for each site: its own where it is stated."""
        values = np.full(self._count, default, float)
        for position, site in self.by_site.items():
            if (value := getattr(site, key)) is not None:
                values[position] = value
        return values


def equip(scenario: Scenario, feeder: Feeder, stated: SiteValues) -> Sites:
    """Draw cars and PV by seed. A higher share only adds to the sites that a lower one chose."""
    names, cars, seed = feeder.site_names, scenario.cars, scenario.seed
    # A site that only generates is no home.
    homes = np.array([not name.startswith("pvsystem.") for name in names])
    has_car = _choose(names, homes, cars.share, seed, "car")
    for position, site in stated.by_site.items():
        has_car[position] |= any(getattr(site, key) is not None for key in _DESCRIBES_A_CAR)
    has_car = stated.get("car", has_car) > 0
    v2g = stated.get("v2g", _choose(names, has_car, cars.v2g_share, seed, "v2g")) > 0
    battery_kwh = stated.get("battery_kwh", cars.battery_kwh)
    return Sites(
        names,
        stated.get("pv_kw", _pv_rating_kw(scenario, feeder, homes)),
        Cars(
            charger_kw=stated.get("charger_kw", cars.charger_kw) * has_car,
            battery_kwh=battery_kwh,
            min_kwh=battery_kwh * cars.min_soc,
            max_kwh=battery_kwh * cars.max_soc,
            charge_efficiency=np.full(len(names), cars.charge_efficiency),
            discharge_efficiency=np.full(len(names), cars.discharge_efficiency),
            wear_cost=np.full(len(names), cars.wear_cost),
            v2g=v2g & has_car,
            phase=_charger_phases(feeder, stated),
        ),
    )


def _pv_rating_kw(scenario: Scenario, feeder: Feeder, homes: Bools) -> Floats:
    own_kw = np.array([connection.pv_rating_kw for connection in feeder.connections])
    share = scenario.pv.share
    if share is None and own_kw.any():
        return own_kw
    share = _DEFAULT_PV_SHARE if share is None else share
    chosen = _choose(feeder.site_names, homes, share, scenario.seed, "pv", first=own_kw > 0)
    return np.where(own_kw > 0, own_kw, scenario.pv.rating_kw) * (chosen | (~homes & (share > 0)))


def _choose(
    names: Sequence[str],
    eligible: Bools,
    share: float,
    seed: int,
    purpose: str,
    first: Bools | bool = False,
) -> Bools:
    lots = np.array([stream(seed, purpose, name.lower()).random() for name in names]) - first
    order = np.argsort(np.where(eligible, lots, np.inf))
    chosen = np.zeros(len(names), bool)
    chosen[order[: int(share * eligible.sum() + 0.5)]] = True
    return chosen


def _charger_phases(feeder: Feeder, stated: SiteValues) -> Ints:
    phases = np.full(len(feeder.connections), EVERY_PHASE)
    for position, site in stated.by_site.items():
        if site.charger_phase:
            phases[position] = PHASES.index(site.charger_phase)
            if phases[position] not in feeder.ports.phase[feeder.ports.site == position]:
                raise InputError(
                    f"sites: '{site.name}' is not connected to phase {site.charger_phase}."
                )
    return phases
