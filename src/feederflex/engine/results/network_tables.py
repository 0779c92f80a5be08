"""Tables of what the network did."""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feederflex.devices import KINDS
from feederflex.engine.results.columns import labels, rounded, table
from feederflex.engine.simulation import Simulation
from feederflex.grid.feeder import PHASES
from feederflex.grid.layout import bus_positions
from feederflex.model.arrays import Bools, Complexes, Floats, Ints
from feederflex.model.step import Event

COLLAPSE = "voltage collapse"


def power_parts(simulation: Simulation) -> Iterator[pd.DataFrame]:
    trace, times = simulation.trace, simulation.world.clock.times
    for rows in trace.parts:
        yield port_table(simulation, times[rows], trace.kva[rows], trace.port_v[rows])


def port_table(
    simulation: Simulation, times: pd.DatetimeIndex, kva: Complexes, port_v: Floats
) -> pd.DataFrame:
    ports = simulation.network.feeder.ports
    return table(
        time=times.repeat(len(ports.site)),
        site=labels(np.tile(ports.site.astype(np.int32), len(times)), simulation.world.sites.names),
        phase=labels(np.tile(ports.phase.astype(np.int8), len(times)), list(PHASES)),
        kw=rounded(kva.real),
        kvar=rounded(kva.imag),
        voltage_v=rounded(port_v * ports.to_phase_v, 4),
    )


def steps_table(simulation: Simulation) -> pd.DataFrame:
    parts = (_steps_in(simulation, rows) for rows in simulation.trace.parts)
    return pd.concat(parts, ignore_index=True)


def _steps_in(simulation: Simulation, rows: slice) -> pd.DataFrame:
    world, trace, network = simulation.world, simulation.trace, simulation.network
    collapsed, net_kw = np.isnan(trace.head_kw[rows]), trace.kva[rows].real.sum(axis=1)
    head_kw, worst = np.where(collapsed, net_kw, trace.head_kw[rows]), trace.worst_quantity[rows]
    voltage_pu, prices = per_unit(simulation, trace.port_v[rows]), world.prices[rows]
    by_phase = {
        f"{name}_voltage_{PHASES[phase]}_pu": rounded(
            extreme(voltage_pu[:, network.feeder.ports.phase == phase], axis=1)
        )
        for phase in np.unique(network.feeder.ports.phase)
        for name, extreme in (("min", np.min), ("max", np.max))
    }
    car_kw, pv_kw = trace.metered["car"]["car_kw"][rows], trace.metered["pv"]["pv_kw"][rows]
    return table(
        time=world.clock.times[rows],
        violation=~(trace.worst_excess[rows] <= 1),
        household_violation=np.zeros(len(collapsed), bool),  # which a baseline fills in
        nearest_limit=limit_names(simulation, worst, collapsed),
        max_loading=rounded(trace.loading[rows]),
        min_voltage_pu=rounded(voltage_pu.min(axis=1)),
        max_voltage_pu=rounded(voltage_pu.max(axis=1)),
        **by_phase,
        head_kw=rounded(head_kw),
        losses_kw=rounded(head_kw - net_kw),
        household_kw=rounded(trace.household_kw[rows].sum(axis=1)),
        car_kw=rounded(car_kw.sum(axis=1)),
        pv_kw=rounded(pv_kw.sum(axis=1)),
        curtailed_pv_kw=rounded(world.pv_kw[rows].sum(axis=1) - pv_kw.sum(axis=1)),
        cut_kw=rounded(trace.cut_kw[rows]),
        wholesale_price=prices.wholesale,
        time_of_use_price=prices.time_of_use,
        feed_in_price=prices.feed_in,
        local_price=rounded(prices.local, 9),
    )


def sites_table(simulation: Simulation) -> pd.DataFrame:
    sites, feeder = simulation.world.sites, simulation.network.feeder
    cars, total, further = sites.cars, sites.chargers.total, dict[str, Floats | float]()
    for kind in KINDS:
        further |= kind.site_columns(simulation.devices.further.get(kind.name))
    extreme_v = [end.reduce(v) for v in simulation.trace.port_v for end in (np.fmin, np.fmax)]
    return table(
        **feeder.site_columns(),
        pv_kw=sites.pv_rating_kw,
        car_model=[sites.car_models.get(site, "") for site in range(len(sites))],
        charger_kw=total(cars.charger_kw),
        battery_kwh=total(cars.battery_kwh * (cars.charger_kw > 0)),
        v2g=total(1.0 * cars.v2g) > 0,
        **further,
        **site_voltages(simulation, per_unit(simulation, np.array(extreme_v))),
        drop_pu=rounded(_drop_pu(simulation)),
        chargers=sites.charger_count.astype(int),
        connection_kw=np.where(np.isinf(sites.limit_kw), np.nan, sites.limit_kw),
        homes=np.ones(len(sites), int) if sites.homes is None else sites.homes,
    )


def site_voltages(simulation: Simulation, voltage_pu: Floats) -> dict[str, Floats]:
    first_port = simulation.network.feeder.ports.first_of_site
    return {
        f"{name}_voltage_pu": rounded(extreme.reduceat(extreme.reduce(voltage_pu), first_port))
        for name, extreme in (("min", np.fmin), ("max", np.fmax))
    }


def branches_table(simulation: Simulation) -> pd.DataFrame:
    network = simulation.network
    peak_a = network.by_branch(simulation.trace.peak_a)
    return table(**network.feeder.branches.columns(), **peak_columns(simulation, peak_a))


def peak_columns(simulation: Simulation, peak_a: Floats) -> dict[str, Floats]:
    rating_a = simulation.network.feeder.branches.rating_a
    return {"peak_a": rounded(peak_a, 3), "peak_loading": rounded(peak_a / rating_a)}


def buses_table(simulation: Simulation) -> pd.DataFrame:
    positions = bus_positions(simulation.network.feeder)
    x, y = np.array(list(positions.values()), float).T
    return table(bus=list(positions), x=rounded(x), y=rounded(y))


def events_table(simulation: Simulation) -> pd.DataFrame:
    grid, events = simulation.grid, simulation.trace.events + simulation.loop.mechanism.events
    hunting = {row * simulation.world.clock.steps // grid.clock.steps for row in grid.hunting}
    events += [(step, Event("controls hunt", "they undo each other's moves")) for step in hunting]
    events.sort(key=itemgetter(0))
    return table(
        time=simulation.world.clock.times[np.array([step for step, _ in events], int)],
        kind=pd.array([event.kind for _, event in events], "str"),
        cause=pd.array([event.cause for _, event in events], "str"),
    )


def limit_names(simulation: Simulation, quantities: Ints, collapsed: Bools) -> NDArray[np.str_]:
    names = {quantity: simulation.network.describe(quantity) for quantity in set(quantities)}
    return np.where(collapsed, COLLAPSE, [names[quantity] for quantity in quantities])


def per_unit(simulation: Simulation, port_v: Floats) -> Floats:
    ports = simulation.network.feeder.ports
    return port_v * (ports.to_phase_v / ports.nominal_v)


def _drop_pu(simulation: Simulation) -> Floats:
    """How far each site is from the supply: its fall in voltage when every site draws 1 kW."""
    network, wiring, ports = simulation.network, simulation.wiring, simulation.network.feeder.ports
    no_load_v = network.no_load[: network.ports]
    change_v = network.response.voltages((1000 * wiring.share / no_load_v.conj())[None])[0]
    return np.maximum.reduceat(-(change_v / no_load_v).real, ports.first_of_site)
