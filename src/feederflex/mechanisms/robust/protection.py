"""What protection costs, how often a plan still fails, and how much it can bear."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feederflex.grid.capacity import largest
from feederflex.mechanisms.checks import within
from feederflex.mechanisms.robust.model import Model
from feederflex.mechanisms.robust.plan import plan_day, read_plan
from feederflex.mechanisms.robust.problem import Day, Uncertainty, Vehicle

_MAX_RADIUS, _HALVINGS = 16.0, 14
_ALL_AT_ONCE = 1e6


class Stress(NamedTuple):
    """A plan's net cost, without penalties, and the share of days on which it runs short."""

    mean_cost: float
    worst_cost: float
    failure_rate: float


def stress_test(
    vehicle: Vehicle,
    day: Day,
    uncertainty: Uncertainty,
    *,
    risk: float | str = "moderate",
    samples: int = 2_000,
    seed: int = 0,
) -> Stress:
    """Plan with the uncertainty's budget, then let everything stray at random, whatever the budget.

    Each uncertain thing is drawn evenly over its range. A day fails if a trip ends below the hard
    floor, or the day below its final level. The plan is not made again on the way.
    """
    model = Model(vehicle, day, risk, uncertainty)
    values, objective = model.program.solve()
    plan, random = read_plan(model, values, objective), np.random.default_rng(seed)
    exposed, (slots, least_kwh), flows = model.exposures(), model.checkpoints(), model.flows
    sizes_kwh = np.bincount(
        exposed.thing, exposed.weight * values[exposed.variable], len(exposed.slot)
    )
    losses = random.uniform(-1, 1, (int(within("samples", samples, 1)), len(sizes_kwh))) * sizes_kwh
    left_kwh = plan.stored_kwh[slots] - losses @ model.kept(exposed.slot[:, None], slots)
    swings = np.bincount(flows.slot, uncertainty.price * abs(flows.price) * values[model.energy])
    costs = plan.cost - plan.revenue + random.uniform(-1, 1, (samples, len(swings))) @ swings
    failed = (left_kwh < least_kwh - 1e-6).any(axis=1) | (plan.shortfall_kwh > 0)
    return Stress(float(costs.mean()), float(costs.max()), float(failed.mean()))


def robustness_radius(
    vehicle: Vehicle,
    day: Day,
    uncertainty: Uncertainty,
    extra_cost: float,
    *,
    risk: float | str = "moderate",
) -> float:
    """The information-gap radius: how many times the uncertainty, up to 16, some plan can bear.

    Everything strays at once, whatever the budget. The plan must keep every protected level, and
    its worst objective may be at most `extra_cost` above that of a plan for the expected day.
    """
    most = plan_day(vehicle, day, risk=risk).objective + float(within("extra_cost", extra_cost, 0))
    everything = replace(uncertainty, budget=_ALL_AT_ONCE)

    def survives(radius: float) -> bool:
        plan = plan_day(vehicle, day, risk=risk, uncertainty=everything.scaled(radius))
        return plan.objective <= most and not plan.unprotected_kwh

    return largest(survives, _MAX_RADIUS, _HALVINGS)
