"""What ticks add to a result. Limits are then judged on ten-minute means, as EN 50160 does."""

from collections.abc import Mapping
from functools import reduce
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
    limit_names,
    peak_columns,
    per_unit,
    port_table,
    site_voltages,
)
from feederflex.engine.ticks import TickedSimulation
from feederflex.grid.feeder import PHASES
from feederflex.knowledge.belief import Belief
from feederflex.knowledge.findings import findings
from feederflex.model.arrays import Floats
from feederflex.model.clock import WINDOW_MINUTES
from feederflex.model.spool import Spool, parts_of
from feederflex.model.tables import LazyTables

TICK_TABLES = "ticks", "windows", "map"


class _Solved(NamedTuple):
    """The ticks of some whole windows.

    Attributes:
        windows: Their rows of that table, with no baseline yet.
        extreme_pu: By port, the lowest and the highest mean voltage.
        peak_a: By branch.
    """

    windows: pd.DataFrame
    extreme_pu: Floats
    peak_a: Floats


def add_ticks(simulation: TickedSimulation, tables: LazyTables) -> Baseline:
    """Add the tables of ticks and windows, and judge steps, sites and branches by the windows."""
    clock, tick_v = simulation.ticks.clock, Spool(simulation.network.ports)
    size = WINDOW_MINUTES // clock.step_minutes
    solved = [_solve(simulation, rows, size, tick_v) for rows in batches(simulation, size)]
    windows = pd.concat((part.windows for part in solved), ignore_index=True)
    alone = baseline(simulation, windows.violation.to_numpy(), size)
    tables["windows"] = windows = windows.assign(**baseline_columns(alone))
    by_tick = (
        port_table(simulation, clock.times[rows], simulation.tick_kva[rows], tick_v[rows])
        for rows in parts_of(*simulation.tick_kva.shape)
    )
    tables.add_in_parts("ticks", by_tick)
    steps = tables["steps"]
    for name in ("violation", *baseline_columns(alone)):
        flags = windows[name].to_numpy().repeat(size)[: clock.steps]
        steps[name] = flags.reshape(len(steps), -1).max(axis=1)
    extreme_pu = np.vstack([part.extreme_pu for part in solved])
    tables["sites"] = tables["sites"].assign(**site_voltages(simulation, extreme_pu))
    peak_a = reduce(np.fmax, (part.peak_a for part in solved))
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


def _solve(simulation: TickedSimulation, rows: slice, size: int, tick_v: Spool) -> _Solved:
    """Each tick's voltages are added to `tick_v`."""
    network, ports = simulation.network, simulation.network.ports
    magnitudes = simulation.grid.replayed(rows.start, simulation.tick_kva[rows])
    tick_v.add(magnitudes[:, :ports])
    judged = Judged.of(simulation.limits, magnitudes, size)
    voltage_pu, tick_pu = (per_unit(simulation, v[:, :ports]) for v in (judged.means, magnitudes))
    tick_loading = (magnitudes[:, ports:] / network.rating_a).max(axis=1, initial=0)
    first, worst = np.arange(0, len(magnitudes), size), judged.excess.argmax(axis=1)
    windows = table(
        time=simulation.ticks.clock.times[rows][first],
        violation=judged.is_broken,
        household_violation=False,
        added_violation=False,
        nearest_limit=limit_names(simulation, worst, np.isnan(voltage_pu[:, 0])),
        max_loading=rounded(judged.loading),
        min_voltage_pu=rounded(voltage_pu.min(axis=1)),
        max_voltage_pu=rounded(voltage_pu.max(axis=1)),
        tick_max_loading=rounded(np.maximum.reduceat(tick_loading, first)),
        tick_min_voltage_pu=rounded(np.minimum.reduceat(tick_pu.min(axis=1), first)),
        tick_max_voltage_pu=rounded(np.maximum.reduceat(tick_pu.max(axis=1), first)),
    )
    branch_a = network.by_branch(judged.branch_a) if size == 1 else judged.branch_a
    extreme_pu = np.array([end.reduce(voltage_pu) for end in (np.fmin, np.fmax)])
    return _Solved(windows, extreme_pu, np.fmax.reduce(branch_a, initial=0))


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
