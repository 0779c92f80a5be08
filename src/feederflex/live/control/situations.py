"""From the service's state to what a step is decided on."""

from dataclasses import replace

import numpy as np

from feederflex.inputs.scenario.settings import SiteSettings
from feederflex.live.control.fleet import Fleet, declined_trades
from feederflex.live.control.planner import Plan, Situation
from feederflex.live.model.clock import hour_start
from feederflex.live.model.plant import Plant
from feederflex.live.shared.register import Layout
from feederflex.live.shared.state import State
from feederflex.model.forecast import Forecast


def stated_by_row(state: State, layout: Layout) -> dict[int, SiteSettings]:
    return {
        row: state.register.stated(car)
        for connector, row in layout.rows.items()
        if (car := state.register.car_on(connector))
    }


def situation_after(state: State, plan: Plan) -> Situation:
    """For the step after a plan's: its forecast and its chargers, with the cars as they are now."""
    return with_present_cars(state, later(state.plant, plan.situation, 1))


def with_present_cars(state: State, moved: Situation) -> Situation:
    return replace(
        moved,
        fleet=Fleet.of(state, moved.start, moved.fleet.layout),
        stated=stated_by_row(state, moved.fleet.layout),
        declined=declined_trades(state, moved.start),
    )


def later(plant: Plant, situation: Situation, steps: int) -> Situation:
    """As if every forecast came true. Beyond its end, a forecast repeats its last day."""
    forecast, day = situation.outlook.forecast, round(24 / plant.step_hours)
    start, count = situation.start + steps * plant.step_seconds, len(forecast.reserve_kw)
    rows = steps + np.arange(count)
    rows -= day * np.ceil((rows - count + 1).clip(0) / day).astype(int)
    forecast = Forecast(
        forecast.household_kw[rows],
        forecast.household_kvar[rows],
        forecast.pv_kw[rows],
        forecast.prices[rows],
        np.append(forecast.reserve_kw, np.zeros(steps))[steps:],
    )
    hours = (hour_start(start, plant.zone) - hour_start(situation.start, plant.zone)) // 3600
    if outside := situation.outside:
        outside = outside._replace(street_kw=outside.street_kw[:, rows])
    return replace(
        situation,
        outside=outside,
        start=start,
        outlook=situation.outlook._replace(forecast=forecast),
        declined=situation.declined[hours:],
        changed=np.zeros(0, int),
    )
