"""Running one design on a case."""

import json
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from pydantic_core import to_jsonable_python
from threadpoolctl import threadpool_limits

from feederflex.engine.charger_rules import ChargerRules
from feederflex.engine.loop import StepLoop
from feederflex.engine.results.condition import condition
from feederflex.engine.results.folder import FORMAT
from feederflex.engine.results.summary import plugin_figures, summarise
from feederflex.engine.results.tabulation import tabulate
from feederflex.engine.simulation import Simulation
from feederflex.engine.ticks import TickedSimulation
from feederflex.grid.feeder import Feeder
from feederflex.grid.limits import Limits
from feederflex.grid.network import Network
from feederflex.grid.settling import held_still, settled_under
from feederflex.inputs.case import Case
from feederflex.inputs.maps import usual_load_kva
from feederflex.inputs.scenario.settings import Scenario
from feederflex.inputs.voltage_limits import voltage_limits
from feederflex.knowledge.belief import Belief
from feederflex.knowledge.settings import KnowledgeSettings
from feederflex.model.arrays import read_only
from feederflex.model.clock import Clock
from feederflex.model.devices import Stated
from feederflex.model.forecast import HORIZON_HOURS, Forecast
from feederflex.model.forecaster import Forecaster
from feederflex.model.result import Result
from feederflex.model.sites import EVERY_PHASE, Sites
from feederflex.model.world import World
from feederflex.plugin import GuardSetup, Setup
from feederflex.plugin.catalogue import GUARDS, MECHANISMS, declared
from feederflex.plugin.checking import checked_allowance
from feederflex.settlement.capacity import PeakMeter

Progress: TypeAlias = Callable[[int, int], None]


def assemble(case: Case) -> Simulation:
    """Put together the network, guard and mechanism that the case's scenario names."""
    scenario, world, limits = case.scenario, case.world, limits_of(case.scenario, case.feeder)
    held, knowledge, forecasts = case.map, scenario.knowledge, scenario.forecast
    if MECHANISMS[scenario.mechanism].needs_foresight:
        held, knowledge = None, KnowledgeSettings()
    believed = limits_of(scenario, held) if held else limits
    if is_blind := bool(world.ticks) and knowledge.meters != "perfect":
        forecasts = forecasts.model_copy(update={"source": "history"})
    forecaster = Forecaster(world, forecasts, scenario.seed)
    first = forecaster.at(0)
    usual_kva = usual_load_kva(scenario, held or case.feeder, world.sites.size)
    if is_blind:
        believed = held_still(believed, usual_kva)
        kva = np.tile(usual_kva, (len(first.pv_kw), 1))
        first = replace(first, household_kw=kva.real, household_kvar=kva.imag)
    loop = step_loop(scenario, believed, world.clock, world.sites, case.stated, first, world)
    if not world.ticks:
        return Simulation(world, limits, loop, forecaster)
    belief, tick_minutes = None, world.ticks.clock.step_minutes
    if is_blind or (loop.guard.corrects and knowledge.feedback and not case.feeder.controls):
        belief = Belief(believed, world.sites, usual_kva, knowledge, tick_minutes)
    return TickedSimulation(world, limits, loop, forecaster, belief, scenario.seed)


def limits_of(scenario: Scenario, feeder: Feeder) -> Limits:
    voltages = voltage_limits(scenario.network, feeder)
    return Limits(Network(feeder), voltages.low_pu, voltages.high_pu, scenario.network.max_loading)


def step_loop(
    scenario: Scenario,
    limits: Limits,
    clock: Clock,
    sites: Sites,
    stated: Stated,
    first: Forecast,
    world: World | None = None,
) -> StepLoop:
    """A study has a `world`, which only foresight may see. Without one, the loop runs live."""
    mechanism = MECHANISMS[scenario.mechanism]
    guard_name = scenario.guard if mechanism.needs_guard else "none"
    # Guards are sized on the first forecast: they may see no more than a mechanism does.
    day = slice(round(24 / clock.step_hours))
    usual_kva = read_only((first.household_kw[day] + 1j * first.household_kvar[day]).mean(axis=0))
    limits = settled_under(limits, usual_kva)
    settings = scenario.section(guard_name, declared(GUARDS[guard_name], "Settings"))
    ahead = clock.extended(HORIZON_HOURS)
    ratings = {name: kind.ratings_kw() for name, kind in world.devices.items()} if world else {}
    drawn_kw = {name: kw for name, (kw, _) in ratings.items()}
    device_kw = sum(drawn_kw.values()), sum(kw for _, kw in ratings.values())
    tariff = scenario.capacity_tariff
    told = copy(limits), sites, usual_kva, ahead, device_kw, drawn_kw
    guard = GUARDS[guard_name](GuardSetup(guard_name, settings, *told, is_live=world is None))
    setup = Setup(
        scenario.mechanism,
        scenario.section(scenario.mechanism, declared(mechanism, "Settings")),
        clock,
        sites,
        copy(limits),
        checked_allowance(guard),
        stated,
        declared(mechanism, "Preferences")(),
        scenario.seed,
        scenario.pv.curtail_at_negative_price,
        is_live=world is None,
        world=world if mechanism.needs_foresight else None,
        peaks=PeakMeter(tariff, clock, sites.size) if tariff.price else None,
    )
    return StepLoop(
        mechanism(setup), guard, _rules(scenario, setup) if mechanism.needs_guard else None
    )


def simulate(case: Case, progress: Progress | None = None) -> Result:
    """Run every step. `progress` is told the steps done and their total."""
    steps = case.world.clock.steps
    # The matrices are small, so a second thread costs more than it saves.
    with threadpool_limits(1):
        simulation = assemble(case)
        for step in range(steps):
            simulation.advance(step)
            if progress:
                progress(step + 1, steps)
        return result_of(case, simulation)


def result_of(case: Case, simulation: Simulation) -> Result:
    # Before the tables, which see the last cars out under the guard.
    scenario, figures = case.scenario, plugin_figures(simulation)
    wear = condition(simulation, scenario.transformers)
    tables, baseline = tabulate(simulation)
    tables |= wear.tables | {"steps": tables["steps"].assign(**wear.columns)}
    summary = {
        "format": FORMAT,
        "version": version("feederflex"),
        "mechanism": scenario.mechanism,
        "guard": scenario.guard,
        "feeder": case.feeder.name,
        **summarise(simulation, tables, baseline, wear.figures),
        **figures,
        "currency": scenario.prices.currency,
        "warnings": list(case.warnings),
        "assumptions": list(case.assumptions),
        "inputs": case.inputs,
        "scenario": as_plain(scenario.model_dump()),
    }
    return Result(summary, tables)


def _rules(scenario: Scenario, setup: Setup) -> ChargerRules | None:
    settings, cars, ports = scenario.cars, setup.sites.cars, setup.limits.network.feeder.ports
    if not settings.min_current_a:
        return None
    phases = np.where(cars.phase == EVERY_PHASE, setup.sites.phases[cars.site], 1)
    volts = phases * ports.nominal_v[ports.first_of_site][cars.site]
    return ChargerRules(
        np.minimum(settings.min_current_a * volts / 1000, cars.charger_kw),
        setup.clock.step_hours,
        on_hours=settings.min_on_minutes / 60,
        off_hours=settings.min_off_minutes / 60,
    )


def as_plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """For JSON, with full paths, so that it says what was read wherever it is looked at."""

    def plain(value: Any) -> Any:
        if isinstance(value, date):
            return value.isoformat()
        return str(value.resolve()) if isinstance(value, Path) else to_jsonable_python(value)

    return json.loads(json.dumps(dict(settings), default=plain))
