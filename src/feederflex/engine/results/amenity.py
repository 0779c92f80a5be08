"""How soon cars were ready, and how evenly."""

import numpy as np

from feederflex.engine.simulation import Simulation

_READY_KWH = 0.1  # from the target


def amenity_figures(simulation: Simulation) -> dict[str, float]:
    """A car's amenity is its steps at its target, over those it would have charging on arrival."""
    world, devices, clock = simulation.world, simulation.devices.chargers, simulation.world.clock
    cars, at = world.sites.cars, world.visits.charger
    lacking_kwh = (world.visits.trip_kwh - _READY_KWH) / cars.charge_efficiency[at]
    ready_hours = devices.start_hours + lacking_kwh / cars.charger_kw[at]
    ready_hours[ready_hours > world.visits.depart_hours] = np.inf
    ready_soc = (world.visits.target_kwh - _READY_KWH) / cars.battery_kwh[at]
    # A last entry stands for `NO_VISIT`.
    ready_hours, ready_soc = np.append(ready_hours, np.inf), np.append(ready_soc, np.inf)
    ends = clock.step_hours * np.arange(1, clock.steps + 1)
    possible, ready = np.zeros((2, len(cars)))
    for rows in simulation.trace.parts:
        visit, soc = devices.visit_at[rows], simulation.trace.metered["car"]["car_soc"][rows]
        possible += (ends[rows, None] >= ready_hours[visit]).sum(axis=0)
        ready += (soc >= ready_soc[visit]).sum(axis=0)
    if not len(shares := (ready[possible > 0] / possible[possible > 0]).clip(max=1)):
        return {"amenity": np.nan, "fairness": np.nan}
    mean, mean_square = np.mean(shares), np.mean(np.square(shares))
    return {"amenity": float(mean), "fairness": mean**2 / mean_square if mean_square else 1.0}
