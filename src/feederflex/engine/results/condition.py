"""What a run does to the network short of breaking a limit: ageing, and voltage unbalance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feederflex.engine.results.columns import rounded, table
from feederflex.engine.simulation import Simulation
from feederflex.grid.ageing import TransformerSettings, ageing_rate, hot_spot_c
from feederflex.grid.network import Flow, Network
from feederflex.grid.unbalance import UNBALANCE_LIMIT, Unbalance
from feederflex.model.arrays import Floats

_ACCURACY = 1e-5


class Condition(NamedTuple):
    """Columns for the table of steps, a table of transformers, and figures for the summary."""

    columns: dict[str, Floats]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Any]


def condition(simulation: Simulation, settings: TransformerSettings) -> Condition:
    """From each step's mean powers."""
    clock, branches = simulation.world.clock, simulation.network.feeder.branches
    (units,), meter = (~branches.is_line).nonzero(), Unbalance(simulation.network)
    unbalance, loading = np.zeros(clock.steps), np.zeros((clock.steps, len(units)))
    for steps, network, flow in _flows(simulation):
        amps = network.by_branch(abs(flow.phasors[..., network.ports :]), units)
        unbalance[steps], loading[steps] = (
            meter.worst(network, flow),
            amps / branches.rating_a[units],
        )
    outdoor_c = simulation.world.outdoor_c[: clock.steps]
    found = Condition({"outdoor_c": rounded(outdoor_c, 3)}, {}, {})
    if meter.buses:
        found.columns["unbalance"] = rounded(unbalance)
        found.figures["max_unbalance"] = np.fmax.reduce(unbalance)
        found.figures["unbalanced_steps"] = (unbalance > UNBALANCE_LIMIT).sum()
    if not len(units):
        return found
    # After a collapse the current is unknown, and the highest that is known stands in.
    loading = np.nan_to_num(np.where(np.isnan(loading), np.fmax.reduce(loading), loading))
    day = slice(round(24 / clock.step_hours))
    before = np.sqrt((loading[day] ** 2).mean(axis=0)), outdoor_c[day].mean()
    celsius = hot_spot_c(loading, outdoor_c, clock.step_minutes, settings, before)
    rate = ageing_rate(celsius, upgraded_paper=settings.upgraded_paper).mean(axis=0)
    found.columns["hot_spot_c"] = rounded(celsius.max(axis=1), 3)
    found.figures.update(max_hot_spot_c=celsius.max(), ageing=rate.max())
    found.tables["transformers"] = table(
        transformer=[branches.names[unit] for unit in units],
        max_hot_spot_c=rounded(celsius.max(axis=0), 3),
        ageing=rounded(rate),
        lost_life_hours=rounded(rate * clock.hours),
    )
    return found


def _flows(simulation: Simulation) -> Iterator[tuple[slice | int, Network, Flow]]:
    grid, trace = simulation.grid, simulation.trace
    ticks = grid.clock.steps // simulation.world.clock.steps
    for rows in trace.parts:
        if not grid.state.positions:
            yield rows, grid.network, grid.network.solve(trace.kva[rows], _ACCURACY)
            continue
        for step, kva in enumerate(trace.kva[rows], rows.start):
            network = grid.network_at(ticks * (step + 1) - 1)
            yield step, network, network.solve(kva, _ACCURACY)
