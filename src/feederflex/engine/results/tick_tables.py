"""What ticks add to a result. Limits are then judged on ten-minute means, as EN 50160 does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feederflex.engine.results.baselines import (
    Baseline,
    Judged,
    baseline,
    baseline_columns,
    batches,
)
from feederflex.engine.results.columns import rounded, table
from feederflex.engine.results.network_tables import (
    COLLAPSE,
    peak_columns,
    port_table,
    site_voltages,
)
from feederflex.engine.ticks import TickedSimulation
from feederflex.grid.feeder import PHASES
from feederflex.knowledge.belief import Belief
from feederflex.knowledge.findings import findings
from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.clock import WINDOW_MINUTES
from feederflex.model.tables import LazyTables

TICK_TABLES = "ticks", "windows", "map"


class _Solved(NamedTuple):
    """Rows are windows.

    Attributes:
        nearest: The quantity that is nearest its limit, or furthest beyond it.
        peak_a: By branch, with a row for each batch of windows.
        tick_v: With `tick_loading`, a row for each tick.
    """

    is_broken: Bools
    nearest: Ints
    loading: Floats
    port_v: Floats
    peak_a: Floats
    tick_v: Floats
    tick_loading: Floats


def add_ticks(simulation: TickedSimulation, tables: LazyTables) -> Baseline:
    """Add the tables of ticks and windows, and judge steps, sites and branches by the windows."""
    world, network, clock = simulation.world, simulation.network, simulation.ticks.clock
    first = np.arange(0, clock.steps, size := WINDOW_MINUTES // clock.step_minutes)
    kva, parts = simulation.tick_kva, clock.steps // world.clock.steps
    solved = _solved(simulation, size)
    alone = baseline(simulation, solved.is_broken, size)
    flags = {"violation": solved.is_broken, **baseline_columns(alone)}
    to_pu = network.feeder.ports.to_phase_v / network.feeder.ports.nominal_v
    voltage_pu, tick_pu = solved.port_v * to_pu, solved.tick_v * to_pu
    names = {quantity: network.describe(quantity) for quantity in set(solved.nearest)}
    nearest = [names[quantity] for quantity in solved.nearest]
    tables["windows"] = table(
        time=clock.times[first],
        **flags,
        nearest_limit=np.where(np.isnan(voltage_pu[:, 0]), COLLAPSE, nearest),
        max_loading=rounded(solved.loading),
        min_voltage_pu=rounded(voltage_pu.min(axis=1)),
        max_voltage_pu=rounded(voltage_pu.max(axis=1)),
        tick_max_loading=rounded(np.maximum.reduceat(solved.tick_loading, first)),
        tick_min_voltage_pu=rounded(np.minimum.reduceat(tick_pu.min(axis=1), first)),
        tick_max_voltage_pu=rounded(np.maximum.reduceat(tick_pu.max(axis=1), first)),
    )
    tables["ticks"] = port_table(simulation, clock.times, kva, solved.tick_v)
    steps, sizes = tables["steps"], np.diff(first, append=clock.steps)
    for name, by_window in flags.items():
        steps[name] = by_window.repeat(sizes).reshape(-1, parts).max(axis=1)
    tables["sites"] = tables["sites"].assign(**site_voltages(simulation, voltage_pu))
    peak_a = np.fmax.reduce(solved.peak_a)
    tables["branches"] = tables["branches"].assign(**peak_columns(simulation, peak_a))
    if belief := simulation.belief:
        steps["margin_loading"], steps["margin_v"] = map(rounded, simulation.margins)
        tables["map"] = _map_table(simulation, belief)
    return alone


def tick_figures(
    simulation: TickedSimulation, tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    windows, steps = tables["windows"], tables["steps"]
    figures = {
        "tick_minutes": simulation.ticks.clock.step_minutes,
        "windows": len(windows),
        "tick_max_loading": windows.tick_max_loading.max(),
        "tick_min_voltage_pu": windows.tick_min_voltage_pu.min(),
        "tick_max_voltage_pu": windows.tick_max_voltage_pu.max(),
    }
    if belief := simulation.belief:
        sites = tables["map"]
        figures |= {
            "meters": belief.settings.meters,
            "margin_loading": steps.margin_loading.mean(),
            "margin_v": steps.margin_v.mean(),
            "wrong_phases": (sites.map_phase != sites.true_phase).sum(),
            "wrong_phases_left": (sites.learnt_phase != sites.true_phase).sum(),
            "impedance_factor": belief.lesson.street_factor,
            "source_factor": belief.mean_supply,
        }
    return figures


def _solved(simulation: TickedSimulation, size: int) -> _Solved:
    network, parts = simulation.network, []
    for rows in batches(simulation, size):
        magnitudes = simulation.grid.replayed(rows.start, simulation.tick_kva[rows])
        judged, ports = Judged.of(simulation.limits, magnitudes, size), network.ports
        branch_a = network.by_branch(judged.branch_a) if size == 1 else judged.branch_a
        part = _Solved(
            judged.is_broken,
            judged.excess.argmax(axis=1),
            judged.loading,
            judged.means[:, :ports].copy(),
            np.fmax.reduce(branch_a, initial=0, keepdims=True),
            magnitudes[:, :ports].copy(),
            (magnitudes[:, ports:] / network.rating_a).max(axis=1, initial=0),
        )
        parts.append(part)
    return _Solved(*map(np.concatenate, zip(*parts, strict=True)))


def _map_table(simulation: TickedSimulation, belief: Belief) -> pd.DataFrame:
    """What was learnt of each site and phase by the end, beside the truth."""
    lesson, ports, letters = belief.lesson, belief.map.network.feeder.ports, np.array(list(PHASES))
    found = {finding.port: finding.text for finding in findings(belief)}
    return table(
        site=np.take(simulation.world.sites.names, ports.site),
        map_phase=letters[ports.phase],
        learnt_phase=letters[lesson.phase],
        true_phase=letters[simulation.network.feeder.ports.phase],
        is_sure=lesson.is_sure,
        map_v_per_kw=rounded(belief.map.network.own_v_per_kw, 4),
        learnt_v_per_kw=rounded(belief.limits.network.own_v_per_kw, 4),
        finding=pd.array([found.get(port, "") for port in range(len(ports.site))], "str"),
    )
