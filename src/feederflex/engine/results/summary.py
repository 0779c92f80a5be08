"""The figures that sum up a run."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederflex.engine.results.amenity import amenity_figures
from feederflex.engine.results.baselines import Baseline
from feederflex.engine.results.control_tables import baseline_figures
from feederflex.engine.results.network_tables import COLLAPSE
from feederflex.engine.results.tick_tables import tick_figures
from feederflex.engine.simulation import Simulation
from feederflex.engine.ticks import TickedSimulation
from feederflex.model.tables import in_parts
from feederflex.plugin.checking import checked_figures

MISSED_KWH = 0.1


def summarise(
    simulation: Simulation,
    tables: Mapping[str, pd.DataFrame],
    baseline: Baseline,
    more: Mapping[str, Any],
) -> dict[str, Any]:
    world, limits, trace = simulation.world, simulation.limits, simulation.trace
    steps, visits, bills = tables["steps"], tables["visits"], tables["bills"]
    judged = tables.get("windows", steps)
    hours, valuation = world.clock.step_hours, world.valuation
    missed, car_kw = visits.missed_kwh > MISSED_KWH, trace.metered["car"]["car_kw"]
    wear_cost = sum(
        kind.wear_cost(trace.metered_in(kind.name, rows))
        for kind in simulation.devices.kinds
        for rows in trace.parts
    )
    costs = {
        "energy_cost": (steps.head_kw * steps.wholesale_price).sum() * hours,
        "wear_cost": wear_cost,
        "undelivered_cost": visits.shortfall_kwh.sum() * valuation.undelivered,
        "stored_energy_cost": -_stored_kwh(simulation, visits) * valuation.stored,
    }
    figures = {
        "steps": world.clock.steps,
        "sites": len(world.sites),
        "cars": (world.sites.cars.charger_kw > 0).sum(),
        "violations": judged.violation.sum(),
        "household_violations": (judged.violation & judged.household_violation).sum(),
        **baseline_figures(simulation, baseline),
        "collapses": (judged.nearest_limit == COLLAPSE).sum(),
        "cut_steps": (steps.cut_kw > 0.001).sum(),
        "events": len(tables["events"]),
        "peak_kw": steps.head_kw.max(),
        "peak_export_kw": max(-steps.head_kw.min(), 0.0),
        "max_loading": judged.max_loading.max(),
        "min_voltage_pu": judged.min_voltage_pu.min(),
        "max_voltage_pu": judged.max_voltage_pu.max(),
        "losses_kwh": steps.losses_kw.sum() * hours,
        "curtailed_pv_kwh": steps.curtailed_pv_kw.sum() * hours,
        "visits": len(visits),
        "unfinished_visits": (~visits.finished).sum(),
        "missed_targets": missed.sum(),
        "unreachable_targets": ((visits.shortfall_kwh > MISSED_KWH) & ~missed).sum(),
        "shortfall_kwh": visits.shortfall_kwh.sum(),
        "driven_kwh": visits.trip_kwh.sum(),
        "discharged_kwh": -sum(kw.sum(where=kw < 0) for kw in car_kw) * hours,
        **amenity_figures(simulation),
        "traded_kwh": sum(trades.kwh.sum() for trades in in_parts(tables, "trades")),
        "bills_total": float(bills.total.sum()),
        "gain_total": float(bills.gain.sum()),
        "system_cost": sum(costs.values()),
        **costs,
        **more,
    }
    for kind in simulation.devices.further.values():
        figures |= kind.figures()
    if isinstance(simulation, TickedSimulation):
        figures |= tick_figures(simulation, tables)
    return {key: _plain(value) for key, value in figures.items()} | {
        "binding_limit": _binding_limit(judged, steps),
        "start": world.clock.times[0].isoformat(),
        "end": world.clock.at_hours(np.array([world.clock.hours]))[0].isoformat(),
        "timezone": world.clock.timezone,
        "step_minutes": world.clock.step_minutes,
        "limits": {
            "min_voltage_pu": limits.min_voltage_pu,
            "max_voltage_pu": limits.max_voltage_pu,
            "max_loading": limits.max_loading,
        },
    }


def plugin_figures(simulation: Simulation) -> dict[str, Any]:
    """A guard's stand beside the rest, and a mechanism's under its name."""
    guard, mechanism = simulation.loop.guard, simulation.loop.mechanism
    flat = {f"{guard.setup.name}_{k}": _plain(v) for k, v in checked_figures(guard).items()}
    own = {key: _plain(value) for key, value in checked_figures(mechanism).items()}
    return flat | ({mechanism.setup.name: own} if own or type(mechanism).charts else {})


def _stored_kwh(simulation: Simulation, visits: pd.DataFrame) -> float:
    """The energy at the meters by which a run ends ahead of the work that it had to do.

    A shortfall has its own price, so the car counts as if it had got that energy: making it up
    later costs nothing more. Loads that are still waiting count against a run.
    """
    world, trace = simulation.world, simulation.trace
    kwh = visits.shortfall_kwh.sum() + sum(kind.gained_kwh() for kind in simulation.devices.kinds)
    ahead_kw = sum(
        (trace.household_kw[rows] - world.household_kw[rows]).sum() for rows in trace.parts
    )
    return float(kwh + ahead_kw * world.clock.step_hours)


def _binding_limit(judged: pd.DataFrame, steps: pd.DataFrame) -> str:
    """The limit most often broken; else most often nearest while the guard cut, or at the peak."""
    broken = judged[judged.violation]
    for chosen in (broken[~broken.household_violation], broken, steps[steps.cut_kw > 0.001]):
        if len(chosen):
            return str(chosen.nearest_limit.mode()[0])
    return str(steps.nearest_limit.iloc[steps.max_loading.fillna(0).argmax()])


def _plain(number: Any) -> str | int | float | None:
    if number is None or isinstance(number, str):
        return number
    if isinstance(number, int | np.integer):
        return int(number)
    return round(float(number), 6) + 0.0 if math.isfinite(number) else None
