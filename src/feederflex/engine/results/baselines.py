"""What the feeder does with no car at all, set apart from what the cars add."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederflex.engine.grid import SimulatedGrid
from feederflex.engine.simulation import Simulation
from feederflex.grid.limits import LOADING_TOLERANCE, Limits
from feederflex.grid.physics import Draw
from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.spool import in_turn


class Judged(NamedTuple):
    """Rows are periods. A branch counts with whichever conductor carries most in each tick.

    Attributes:
        excess: Of each quantity's mean.
    """

    is_broken: Bools
    excess: Floats
    means: Floats
    branch_a: Floats
    loading: Floats

    @classmethod
    def of(cls, limits: Limits, magnitudes: Floats, size: int) -> "Judged":
        """From rows of ticks, of which `size` make a period."""
        network, first = limits.network, np.arange(0, len(magnitudes), size)
        counts = np.diff(first, append=len(magnitudes))[:, None]
        means = magnitudes if size == 1 else np.add.reduceat(magnitudes, first) / counts
        excess = limits.excess(means)
        if size == 1:  # which spares a column for every branch
            amps, rating_a = means[:, network.ports :], network.rating_a
        else:
            amps = network.sum_by_branch(magnitudes[:, network.ports :], first) / counts
            rating_a = network.feeder.branches.rating_a
        loading = (amps / rating_a).max(axis=1, initial=0)
        holds = (excess.max(axis=1) <= 1) & (loading <= limits.max_loading + LOADING_TOLERANCE)
        return cls(~holds, excess, means, amps, loading)


class Baseline(NamedTuple):
    """By period, but for the last.

    Attributes:
        is_broken: Household load alone breaks a limit, with no car and no PV.
        is_added: The run breaks a limit by more than both that, and itself less its cars, do.
        nearest: With household load alone, the quantity that is worst; and then its extremes.
        operations: By control, with household load alone.
    """

    is_broken: Bools
    is_added: Bools
    nearest: Ints
    loading: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    operations: Ints


def batches(simulation: Simulation, size: int) -> Iterator[slice]:
    """The rows of the run's grid, in whole periods that take little memory to solve."""
    rows = simulation.grid.clock.steps
    each = size * math.ceil(rows / size / len(simulation.network.batches(rows)))
    return in_turn(slice(first, min(first + each, rows)) for first in range(0, rows, each))


def baseline(simulation: Simulation, is_violation: Bools, size: int = 1) -> Baseline:
    grid, limits, ports = simulation.grid, simulation.limits, simulation.network.feeder.ports
    alone, carless = (SimulatedGrid(grid.physics, grid.clock) for _ in range(2))
    parts = []
    for rows in batches(simulation, size):
        homes_kva = simulation.wiring.household_kva(simulation.household_kva(rows))
        draw = Draw(homes_kva, 0 * homes_kva.real, 0 * homes_kva)
        homes = Judged.of(limits, alone.run_all(rows.start, draw), size)
        is_added = is_violation[rows.start // size :][: len(homes.is_broken)].copy()
        # Controls must be followed throughout, since they remember.
        if is_added.any() or (grid.state.positions and is_violation.any()):
            kva, car_kw = simulation.port_power(rows)
            rest = Judged.of(limits, carless.run_all(rows.start, Draw.constant(kva - car_kw)), size)
            run = Judged.of(limits, grid.replayed(rows.start, kva), size)
            excused = np.nan_to_num(np.maximum(homes.excess, rest.excess), nan=np.inf).clip(0)
            is_worse = ~(run.excess <= excused + 1).all(axis=1) & np.isfinite(excused[:, 0])
            is_added &= is_worse | ~(homes.is_broken | rest.is_broken)
        voltage_pu = homes.means[:, : len(ports.site)] * (ports.to_phase_v / ports.nominal_v)
        extremes = homes.loading, voltage_pu.min(axis=1), voltage_pu.max(axis=1)
        parts.append((homes.is_broken, is_added, homes.excess.argmax(axis=1), *extremes))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return Baseline._make([*columns, alone.operations.sum(axis=0)])


def baseline_columns(alone: Baseline) -> dict[str, Bools]:
    return {"household_violation": alone.is_broken, "added_violation": alone.is_added}
