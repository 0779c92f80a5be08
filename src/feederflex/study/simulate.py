"""Running one design on a case."""

import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from feederflex.engine.loop import StepLoop
from feederflex.engine.results.folder import FORMAT
from feederflex.engine.results.result import Result, tabulate
from feederflex.engine.results.summary import Valuation, mechanism_figures, summarise
from feederflex.engine.simulation import Simulation
from feederflex.grid.limits import Limits
from feederflex.grid.network import Network
from feederflex.guards.base import Guard
from feederflex.guards.block import BlockGuard
from feederflex.guards.envelope.guard import EnvelopeGuard
from feederflex.guards.fixed import FixedGuard
from feederflex.inputs.case import Case
from feederflex.inputs.scenario import Scenario
from feederflex.mechanisms.base import Mechanism, Setup
from feederflex.mechanisms.cheapest import Cheapest
from feederflex.mechanisms.p2p.mechanism import PeerToPeer
from feederflex.mechanisms.robust.mechanism import Robust
from feederflex.mechanisms.slots.mechanism import Slots
from feederflex.mechanisms.transactive.mechanism import Transactive
from feederflex.mechanisms.uncontrolled import Uncontrolled
from feederflex.mechanisms.vpp.mechanism import VirtualPowerPlant
from feederflex.model.arrays import Complexes
from feederflex.model.forecast import Forecaster

Progress: TypeAlias = Callable[[int, int], None]


def assemble(case: Case) -> Simulation:
    """Put together the network, guard and mechanism that the case's scenario names."""
    scenario, world = case.scenario, case.world
    # Guards are sized on the first day alone: they may not see further than a forecast does.
    first_day = slice(round(24 / world.clock.step_hours))
    usual_kva = (world.household_kw[first_day] + 1j * world.household_kvar[first_day]).mean(axis=0)
    guard = _guard(case, usual_kva)
    setup = Setup(
        world.clock,
        world.sites,
        guard.limits,
        guard.firm_import_kw(usual_kva),
        guard.import_kw,
        case.stated,
        scenario.seed,
        scenario.pv.curtail_at_negative_price,
    )
    forecaster = Forecaster(world, scenario.forecast, scenario.seed)
    return Simulation(world, StepLoop(_mechanism(case, setup), guard), forecaster)


def simulate(case: Case, progress: Progress | None = None) -> Result:
    """Run every step. `progress` is told the steps done and their total."""
    scenario, steps = case.scenario, case.world.clock.steps
    # The matrices are small, so a second thread costs more than it saves.
    with threadpool_limits(1):
        simulation = assemble(case)
        for step in range(steps):
            simulation.advance(step)
            if progress:
                progress(step + 1, steps)
        tables = tabulate(simulation)
    valuation = Valuation(scenario.prices.undelivered, scenario.prices.stored or 0.0)
    summary = {
        "format": FORMAT,
        "version": version("feederflex"),
        "mechanism": scenario.mechanism,
        "guard": scenario.guard,
        "feeder": case.feeder.name,
        **summarise(simulation, tables, valuation),
        **(
            {str(scenario.mechanism): figures} if (figures := mechanism_figures(simulation)) else {}
        ),
        "currency": scenario.prices.currency,
        "warnings": list(case.warnings),
        "inputs": case.inputs,
        "scenario": _as_json(scenario),
    }
    return Result(summary, tables)


def _guard(case: Case, usual_kva: Complexes) -> Guard:
    scenario, sites, network = case.scenario, case.world.sites, case.scenario.network
    limits = Limits(
        Network(case.feeder), network.min_voltage_pu, network.max_voltage_pu, network.max_loading
    )
    match scenario.guard:
        case "none":
            return Guard(limits, sites)
        case "fixed":
            return FixedGuard(limits, sites, scenario.fixed, usual_kva.imag)
        case "block":
            return BlockGuard(limits, sites)
        case "envelope":
            return EnvelopeGuard(limits, sites, scenario.envelope)


def _mechanism(case: Case, setup: Setup) -> Mechanism:
    match case.scenario.mechanism:
        case "uncontrolled":
            return Uncontrolled(setup)
        case "cheapest":
            return Cheapest(setup)
        case "p2p":
            return PeerToPeer(setup, case.scenario.p2p)
        case "transactive":
            return Transactive(setup, case.scenario.transactive)
        case "slots":
            return Slots(setup, case.scenario.slots)
        case "vpp":
            return VirtualPowerPlant(setup, case.scenario.vpp)
        case "robust":
            return Robust(setup, case.scenario.robust)


def _as_json(scenario: Scenario) -> dict[str, Any]:
    """With full paths, so that the scenario says what was read wherever it is looked at."""

    def plain(value: Any) -> Any:
        return str(value.resolve()) if isinstance(value, Path) else value.isoformat()

    return json.loads(json.dumps(scenario.model_dump(), default=plain))
