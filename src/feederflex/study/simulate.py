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
from feederflex.engine.results.summary import mechanism_figures, summarise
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
from feederflex.mechanisms.catalogue import OPTIMAL, added_mechanism
from feederflex.mechanisms.cheapest import Cheapest
from feederflex.mechanisms.optimal.mechanism import Optimal
from feederflex.mechanisms.p2p.mechanism import PeerToPeer
from feederflex.mechanisms.robust.mechanism import Robust
from feederflex.mechanisms.slots.mechanism import Slots
from feederflex.mechanisms.transactive.mechanism import Transactive
from feederflex.mechanisms.uncontrolled import Uncontrolled
from feederflex.mechanisms.vpp.mechanism import VirtualPowerPlant
from feederflex.model.arrays import Complexes
from feederflex.model.forecast import Forecaster
from feederflex.model.world import Valuation

Progress: TypeAlias = Callable[[int, int], None]


def assemble(case: Case) -> Simulation:
    """Put together the network, guard and mechanism that the case's scenario names."""
    scenario, world = case.scenario, case.world
    forecaster = Forecaster(world, scenario.forecast, scenario.seed)
    # Guards are sized on the first forecast: they may see no more than a mechanism does.
    first, day = forecaster.at(0), slice(round(24 / world.clock.step_hours))
    usual_kva = (first.household_kw[day] + 1j * first.household_kvar[day]).mean(axis=0)
    guard = _guard(case, usual_kva)
    setup = Setup(
        world.clock,
        world.sites,
        guard.limits,
        guard.allowance(usual_kva),
        case.stated,
        scenario.seed,
        scenario.pv.curtail_at_negative_price,
    )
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
        tables, figures = tabulate(simulation), mechanism_figures(simulation)
    summary = {
        "format": FORMAT,
        "version": version("feederflex"),
        "mechanism": scenario.mechanism,
        "guard": scenario.guard,
        "feeder": case.feeder.name,
        **summarise(simulation, tables, _valuation(scenario)),
        **({scenario.mechanism: figures} if figures else {}),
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
    match "none" if scenario.mechanism == OPTIMAL else scenario.guard:
        case "none":
            return Guard(limits, sites)
        case "fixed":
            return FixedGuard(limits, sites, scenario.fixed, usual_kva.imag)
        case "block":
            return BlockGuard(limits, sites)
        case "envelope":
            return EnvelopeGuard(limits, sites, scenario.envelope)


def _mechanism(case: Case, setup: Setup) -> Mechanism:
    scenario = case.scenario
    built_in: dict[str, Callable[[], Mechanism]] = {
        "uncontrolled": lambda: Uncontrolled(setup),
        "cheapest": lambda: Cheapest(setup, scenario.cheapest),
        "p2p": lambda: PeerToPeer(setup, scenario.p2p),
        "transactive": lambda: Transactive(setup, scenario.transactive),
        "slots": lambda: Slots(setup, scenario.slots),
        "vpp": lambda: VirtualPowerPlant(setup, scenario.vpp),
        "robust": lambda: Robust(setup, scenario.robust),
        OPTIMAL: lambda: Optimal(setup, case.world, _valuation(scenario)),
    }
    added = added_mechanism(scenario.mechanism)
    return added(setup) if added else built_in[scenario.mechanism]()


def _valuation(scenario: Scenario) -> Valuation:
    return Valuation(scenario.prices.undelivered, scenario.prices.stored or 0.0)


def _as_json(scenario: Scenario) -> dict[str, Any]:
    """With full paths, so that the scenario says what was read wherever it is looked at."""

    def plain(value: Any) -> Any:
        return str(value.resolve()) if isinstance(value, Path) else value.isoformat()

    return json.loads(json.dumps(scenario.model_dump(), default=plain))
