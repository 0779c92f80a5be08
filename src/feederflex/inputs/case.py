"""From a scenario to the feeder and the world that every design is tried on."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from feederflex.errors import InputError
from feederflex.grid.feeder import Feeder
from feederflex.grid.opendss import read_feeder
from feederflex.inputs.equipment import SiteValues, equip
from feederflex.inputs.generate.street import street_script
from feederflex.inputs.generate.sun import zone_location
from feederflex.inputs.ratings import read_ratings
from feederflex.inputs.scenario import Scenario
from feederflex.inputs.site_power import available_pv_kw, household_power
from feederflex.inputs.tariffs import step_prices
from feederflex.inputs.visits import plan_visits
from feederflex.model.clock import Clock
from feederflex.model.settings import Settings
from feederflex.model.world import HORIZON_HOURS, World

MAX_SITE_STEPS = 50_000_000

_S = TypeVar("_S", bound=Settings)


@dataclass(frozen=True)
class Case:
    """All that a run needs besides its mechanism and guard.

    Attributes:
        scenario: As given, with what was left unset filled in where a single value says it.
        script: The built-in street's OpenDSS script, if that is the feeder.
    """

    scenario: Scenario
    feeder: Feeder
    world: World
    stated: SiteValues
    warnings: tuple[str, ...]
    script: str | None


def load_feeder(scenario: Scenario) -> Feeder:
    network = scenario.network
    ratings = read_ratings(network.ratings) if network.ratings else None
    if network.feeder:
        return read_feeder(network.feeder, ratings, network.nominal_v)
    with TemporaryDirectory(prefix="feederflex-") as folder:
        script = Path(folder, "street.dss")
        script.write_text(street_script(scenario.seed))
        return read_feeder(script, ratings, network.nominal_v)


def build_case(scenario: Scenario) -> Case:
    feeder, time = load_feeder(scenario), scenario.time
    clock = Clock.for_days(time.start, time.days, time.step_minutes, time.timezone)
    if clock.steps * len(feeder.connections) > MAX_SITE_STEPS:
        raise InputError(
            f"{len(feeder.connections):,} sites over {clock.steps:,} steps is more than the limit "
            f"of {MAX_SITE_STEPS:,} site-steps. Run fewer days or longer steps."
        )
    latitude, longitude = zone_location(time.timezone)
    pv = _filled(scenario.pv, latitude=latitude, longitude=longitude)
    households = _filled(
        scenario.households, source="feeder" if scenario.network.feeder else "generated"
    )
    scenario = scenario.model_copy(update={"pv": pv, "households": households})
    location = pv.latitude or 0.0, pv.longitude or 0.0

    stated = SiteValues(scenario.sites, feeder.site_names)
    sites, ahead = equip(scenario, feeder, stated), clock.extended(HORIZON_HOURS)
    world = World(
        clock,
        sites,
        plan_visits(scenario, clock, sites, stated),
        *household_power(scenario, feeder, ahead, location[0]),
        available_pv_kw(scenario, feeder, ahead, sites, location),
        step_prices(scenario.prices, ahead, scenario.seed),
    )
    mean_price = round(float(world.prices.wholesale[: clock.steps].mean()), 6)
    scenario = scenario.model_copy(update={"prices": _filled(scenario.prices, stored=mean_price)})
    script = None if scenario.network.feeder else street_script(scenario.seed)
    return Case(scenario, feeder, world, stated, feeder.warnings, script)


def _filled(settings: _S, **values: Any) -> _S:
    unset = {key: value for key, value in values.items() if getattr(settings, key) is None}
    return settings.model_copy(update=unset)
