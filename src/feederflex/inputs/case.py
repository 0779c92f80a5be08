"""From a scenario to the feeder and the world that every design is tried on."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from feederflex.devices import KINDS
from feederflex.errors import InputError
from feederflex.grid.feeder import Feeder
from feederflex.inputs import assumptions
from feederflex.inputs.cars.visits import plan_visits
from feederflex.inputs.equipment import SiteValues, equip
from feederflex.inputs.feeders import load_feeder, with_pv
from feederflex.inputs.files.disk import Disk
from feederflex.inputs.files.prices import PriceFile
from feederflex.inputs.files.user_files import UserFiles
from feederflex.inputs.generate.sun import clear_sky, zone_location
from feederflex.inputs.generate.weather import outdoor_c
from feederflex.inputs.homes import count_homes
from feederflex.inputs.maps import map_warnings, operators_map
from feederflex.inputs.scenario.settings import Scenario, TimeSettings
from feederflex.inputs.series.alignment import aligned
from feederflex.inputs.series.measured import measured_power
from feederflex.inputs.series.reserve import reserve_requests_kw
from feederflex.inputs.series.site_power import available_pv_kw, household_kva
from feederflex.inputs.series.tariffs import step_prices
from feederflex.inputs.voltage_limits import voltage_limits
from feederflex.model.arrays import Complexes, Ints
from feederflex.model.clock import Clock
from feederflex.model.devices import Street
from feederflex.model.forecast import HORIZON_HOURS, Prices
from feederflex.model.settings import Settings
from feederflex.model.spool import parts_of, rows_of, spooled, spooled_columns
from feederflex.model.world import Ticks, Valuation, World

MAX_SITE_STEPS = 50_000_000
_STEADY_KVA = 1e-6

_DEFAULT_START, _DEFAULT_DAYS = date(2025, 6, 2), 3
_S = TypeVar("_S", bound=Settings)


@dataclass(frozen=True)
class Case:
    """All that a run needs besides its mechanism and guard.

    Attributes:
        scenario: As given, with what was left unset filled in where a single value says it.
        inputs: What was understood of each of the user's tables.
        map: The feeder as the operator holds it, if that is not the true one.
        assumptions: What is added to a user's feeder, or taken for granted of it.
    """

    scenario: Scenario
    feeder: Feeder
    world: World
    stated: SiteValues
    warnings: tuple[str, ...]
    inputs: list[dict[str, Any]]
    map: Feeder | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def script(self) -> str | None:
        return self.feeder.script


def build_case(scenario: Scenario, disk: Disk | None = None) -> Case:
    files = UserFiles(scenario, disk)
    feeder, price_file = load_feeder(scenario, files), files.prices()
    time, clock = _timing(scenario.time, price_file)
    if scenario.knowledge.meters != "perfect":
        time = _filled(time, tick_minutes=1)
    rows, word = _finest(clock, time).steps, "ticks" if time.tick_minutes else "steps"
    if rows * len(feeder.connections) > MAX_SITE_STEPS:
        raise InputError(
            f"{len(feeder.connections):,} sites over {rows:,} {word} is more than the limit "
            f"of {MAX_SITE_STEPS:,} site-{word}. Run fewer days or longer {word}."
        )
    prices = step_prices(scenario.prices, clock, scenario.seed, price_file)
    latitude, longitude = zone_location(clock.timezone)
    voltages = voltage_limits(scenario.network, feeder)
    ends = {"min_voltage_pu": voltages.low_pu, "max_voltage_pu": voltages.high_pu}
    stated = SiteValues(files.sites(), feeder.site_names, feeder)
    homes = count_homes(scenario.households, feeder, stated)
    assumed = assumptions.of_feeder(scenario, feeder, homes)
    resolved = {
        "network": _filled(scenario.network, limits=voltages.name, **ends),
        "time": time,
        "pv": _filled(scenario.pv, latitude=latitude, longitude=longitude),
        "households": _filled(
            scenario.households, source="feeder" if scenario.network.feeder else "generated"
        ),
        "prices": _filled(
            scenario.prices,
            stored=round(float(prices.wholesale[: clock.steps].mean()), 6),
            currency=(price_file and price_file.currency) or "EUR",
        ),
    }
    scenario = scenario.model_copy(update=resolved)
    world = _world(scenario, feeder, files, stated, homes.by_site, clock, prices)
    feeder = with_pv(feeder, world.sites.pv_rating_kw)
    assumed += assumptions.of_devices(scenario, feeder, homes, world.sites)
    held = operators_map(scenario, feeder, files)
    warnings = (*feeder.warnings, *map_warnings(feeder, held), *files.warnings)
    if world.ticks and all(abs(kva).max() < _STEADY_KVA for kva in rows_of(world.ticks.ripple_kva)):
        warnings += (
            "No household load varies within a step, so ticks show less than a real street would. "
            "Give load shapes or a --load-profile with finer intervals.",
        )
    said = tuple(assumed) if scenario.network.feeder else ()
    return Case(scenario, feeder, world, stated, warnings, files.accounts, held, said)


def _finest(clock: Clock, time: TimeSettings) -> Clock:
    return clock.in_ticks(time.tick_minutes or time.step_minutes)


def _timing(time: TimeSettings, prices: PriceFile | None) -> tuple[TimeSettings, Clock]:
    zone, start = time.timezone or "UTC", time.start or _DEFAULT_START
    if prices and not time.start:
        start = datetime.fromtimestamp(prices.imports.edges[0], ZoneInfo(zone))
    for days in [time.days] if time.days else range(_DEFAULT_DAYS, 0, -1):
        clock = Clock.for_days(start, days, time.step_minutes, zone)
        if not prices or clock.time(clock.steps - 1).timestamp() < prices.imports.edges[-1]:
            break
    return _filled(time, start=start, days=days), clock


def _world(
    scenario: Scenario,
    feeder: Feeder,
    files: UserFiles,
    stated: SiteValues,
    homes: Ints,
    clock: Clock,
    prices: Prices,
) -> World:
    ahead = clock.extended(HORIZON_HOURS)
    location = scenario.pv.latitude or 0.0, scenario.pv.longitude or 0.0
    if air := files.temperature():
        air_c = aligned(air, air.celsius, "pv", clock, ahead)
    else:
        air_c = outdoor_c(scenario.weather, ahead, scenario.seed, location[0])
    street = Street(feeder.site_names, homes, stated, ahead, scenario.seed, air_c)
    sites = equip(scenario, feeder, street, stated)
    sites, visits = plan_visits(scenario, clock, sites, stated, files.habits())
    draws = np.array([site.load.scale.real >= 0 for site in feeder.connections]) & street.is_home
    run, fine = _finest(clock, scenario.time), _finest(ahead, scenario.time)
    load_kw = measured_power("load", draws, scenario, files, stated, run, fine, sites.size)
    pv_per_kw = measured_power("pv", sites.pv_rating_kw > 0, scenario, files, stated, run, fine)
    by_site = household_kva(scenario, feeder, fine, location[0], load_kw, homes)
    kva = spooled_columns(by_site, fine.steps, complex)
    by_roof = available_pv_kw(scenario, feeder, fine, sites, location, pv_per_kw)
    pv_kw, ticks = spooled_columns(by_roof, fine.steps, float), None
    if scenario.time.tick_minutes:
        ripple_kva = _ripple(kva[: run.steps], clock.steps)
        ticks = Ticks(run, ripple_kva, pv_kw[: run.steps], clear_sky(run, *location))
        kva, pv_kw = _step_means(kva, ahead.steps), _step_means(pv_kw, ahead.steps)
    placed = (kind.place(scenario.section(kind.section, kind.Settings), street) for kind in KINDS)
    devices = {kind.name: kind for kind in placed if kind}
    usual_kw = [kind.usual_kw for kind in devices.values() if kind.usual_kw is not None]
    return World(
        clock,
        sites,
        visits,
        spooled(
            sum((kw[rows] for kw in usual_kw), kva[rows].real) for rows in parts_of(*kva.shape)
        ),
        spooled(part.imag for part in rows_of(kva)),
        pv_kw,
        prices,
        reserve_requests_kw(scenario, files, clock, ahead, int(sites.charger_count.sum())),
        Valuation(scenario.prices.undelivered, scenario.prices.stored or 0.0),
        air_c,
        devices,
        ticks,
    )


def _step_means(by_tick: NDArray[Any], steps: int) -> NDArray[Any]:
    by_step = by_tick.reshape(steps, -1, by_tick.shape[1])
    return spooled(part.mean(axis=1) for part in rows_of(by_step))


def _ripple(by_tick: Complexes, steps: int) -> Complexes:
    by_step = by_tick.reshape(steps, -1, by_tick.shape[1])
    parts = (part - part.mean(axis=1, keepdims=True) for part in rows_of(by_step))
    return spooled(parts).reshape(by_tick.shape)


def _filled(settings: _S, **values: Any) -> _S:
    unset = {key: value for key, value in values.items() if getattr(settings, key) is None}
    return settings.model_copy(update=unset)
