"""Every table of a finished simulation, with those that devices and plug-ins add."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederflex.engine.results import money_tables, network_tables, site_tables
from feederflex.engine.results.baselines import Baseline, baseline, baseline_columns
from feederflex.engine.results.columns import labels, rounded, table
from feederflex.engine.results.control_tables import controls_table
from feederflex.engine.results.tick_tables import TICK_TABLES, add_ticks
from feederflex.engine.simulation import Simulation
from feederflex.engine.ticks import TickedSimulation
from feederflex.errors import InputError
from feederflex.model.spool import parts_of
from feederflex.model.tables import LazyTables
from feederflex.model.world import World

_MAKERS = {
    "steps": network_tables.steps_table,
    "sites": network_tables.sites_table,
    "branches": network_tables.branches_table,
    "buses": network_tables.buses_table,
    "controls": controls_table,
    "events": network_tables.events_table,
    "visits": site_tables.visits_table,
}
_MAKERS_OF_PARTS = {
    "ledger": money_tables.ledger_parts,
    "trades": money_tables.trades_parts,
    "power": network_tables.power_parts,
    "chargers": site_tables.chargers_parts,
    "devices": site_tables.devices_parts,
    "envelopes": site_tables.envelopes_parts,
}


def tabulate(simulation: Simulation) -> tuple[LazyTables, Baseline]:
    world, loop = simulation.world, simulation.loop
    tables = LazyTables({"bills": money_tables.bills_table(simulation)})
    added = {n: kind.tables(world.clock.steps) for n, kind in simulation.devices.further.items()}
    added |= {plugin.setup.name: plugin.tables() for plugin in (loop.guard, loop.mechanism)}
    for owner, own in added.items():
        for title, columns in own.items():
            try:
                is_taken = title in (*tables, *_MAKERS, *_MAKERS_OF_PARTS, *TICK_TABLES)
                if is_taken or not re.fullmatch(r"[a-z]\w{0,59}", title):
                    raise ValueError("name it in small letters, and as no other table is named")
                tables.add_in_parts(title, (_named(world, part) for part in _parts(columns)))
            except ValueError as error:
                raise InputError(f"The table '{title}' of '{owner}': {error}.") from None
    tables |= {
        name: made for name, make in _MAKERS.items() if (made := make(simulation)) is not None
    }
    for name, make_parts in _MAKERS_OF_PARTS.items():
        tables.add_in_parts(name, make_parts(simulation))
    if isinstance(simulation, TickedSimulation):
        return tables, add_ticks(simulation, tables)
    alone = baseline(simulation, ~(simulation.trace.worst_excess <= 1))
    tables["steps"] = tables["steps"].assign(**baseline_columns(alone))
    return tables, alone


def _parts(columns: Mapping[str, Any]) -> Iterable[Mapping[str, Any]]:
    """Only arrays of numbers are divided: other columns could get another type in each part."""
    shapes = {
        values.shape if isinstance(values, np.ndarray) and values.dtype.kind in "biuf" else ()
        for values in columns.values()
    }
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        return [columns]
    return ({name: values[rows] for name, values in columns.items()} for rows in parts_of(*shape))


def _named(world: World, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Steps become times, and sites get their names."""

    def column(name: str, values: Any) -> tuple[str, Any]:
        if name == "step" or name.endswith("_step"):
            return name.removesuffix("step").rstrip("_") or "time", world.clock.at_steps(values)
        if name == "site":
            return name, labels(np.asarray(values, int), world.sites.names)
        if isinstance(values, list) and all(isinstance(value, str) for value in values):
            return name, pd.array(values, "str")
        values = values if isinstance(values, pd.Categorical) else np.asarray(values)
        return name, rounded(values, 9) if values.dtype.kind == "f" else values

    return table(**dict(column(*pair) for pair in columns.items()))
