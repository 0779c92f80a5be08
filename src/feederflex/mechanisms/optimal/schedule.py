"""The linear program of a central plan, before the network has any say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederflex.mechanisms.optimal.stores import Stores
from feederflex.mechanisms.program import Program
from feederflex.model.arrays import Floats, Ints
from feederflex.model.step import NO_VISIT

_NONE = -1
_DUST = 1e-6
_NEGLIGIBLE = 0.002  # of a row's largest weight


class Plan(NamedTuple):
    """Power by step and site."""

    pv_kw: Floats
    car_kw: Floats
    battery_kw: Floats

    @property
    def added_kw(self) -> Floats:
        """What it adds to household load."""
        return self.car_kw + self.battery_kw - self.pv_kw


class Schedule:
    """Minimises wholesale energy, wear and the cost of what the stores end with.

    Attributes:
        constant: What the objective lacks of that cost.
    """

    def __init__(
        self, price: Floats, step_hours: float, pv_kw: Floats, stores: Sequence[Stores]
    ) -> None:
        """`stores` are the cars, and then any home batteries."""
        self.program, self.constant = Program(), 0.0
        self.cost_per_kw, self._hours, self._stores = price * step_hours, step_hours, stores
        # The variable of each step and site: PV; then the charge and discharge of each kind.
        self._columns = np.full((5, *pv_kw.shape), _NONE)
        self._levels = np.full((2, *pv_kw.shape), _NONE)
        self.most_kw = np.zeros(self._columns.shape)
        self._add_flow(0, pv_kw, -self.cost_per_kw[:, None])
        for kind, store in enumerate(stores):
            self._add_stores(kind, store)

    def add_power(self, rows: Ints, steps: Ints, per_kw: Floats, per_car_kw: Floats) -> None:
        """Put the planned power of a step into each row, with weights by row and site."""
        columns = self._columns[:, steps]
        weights = np.array([-per_kw, per_car_kw, -per_car_kw, per_kw, -per_kw])
        used = (columns != _NONE) & (
            abs(weights) > _NEGLIGIBLE * abs(per_kw).max(axis=1, keepdims=True)
        )
        self.program.add(
            np.broadcast_to(rows[:, None], used.shape)[used], columns[used], weights[used]
        )

    def stay_near(self, values: Floats, steps: Ints, radius: float) -> None:
        """From now on, let some steps' flows pass these values by only a share of their range."""
        columns, most_kw = self._columns[:, steps], self.most_kw[:, steps]
        columns, most_kw = columns[columns != _NONE], most_kw[columns != _NONE]
        self.program.cap(columns, values[columns] + radius * most_kw)

    def read(self, values: Floats) -> Plan:
        pv, charge, discharge, store, release = np.append(values, 0)[self._columns]
        return Plan(pv, charge - discharge, store - release)

    def forbid_the_impossible(self, values: Floats) -> bool:
        """Shut flows that no charger could make, and say whether there were any.

        A linear program may charge and discharge at once, to burn energy at a negative price, and
        may discharge a car that arrived below its floor.
        """
        values, shut = np.append(values, 0), []
        for kind, stores in enumerate(self._stores):
            charge, discharge = self._columns[2 * kind + 1 : 2 * kind + 3]
            both = np.minimum(values[charge], values[discharge]) > _DUST
            too_low = values[self._levels[kind]] < stores.cars.min_kwh - _DUST
            is_charging = values[charge] >= values[discharge]
            shut += [discharge[both & is_charging], charge[both & ~is_charging]]
            shut.append(discharge[too_low & (values[discharge] > _DUST)])
        self.program.cap(columns := np.unique(np.concatenate(shut)), 0.0)
        return bool(len(columns))

    def _add_flow(self, number: int, most_kw: Floats, cost: Floats) -> Ints:
        exists, self.most_kw[number] = most_kw > 0, most_kw
        self._columns[number][exists] = self.program.variables(
            exists.sum(), most_kw[exists], np.broadcast_to(cost, exists.shape)[exists]
        )
        return self._columns[number]

    def _add_stores(self, kind: int, stores: Stores) -> None:
        program, hours, price = self.program, self._hours, self.cost_per_kw[:, None]
        wear = stores.cars.wear_cost * hours
        charge = self._add_flow(2 * kind + 1, stores.rating_kw, wear + price)
        discharge = self._add_flow(2 * kind + 2, stores.rating_kw * stores.cars.v2g, wear - price)

        site, step = (stores.stay.T != NO_VISIT).nonzero()  # so a stay's steps follow each other
        stay, cars = stores.stay[step, site], stores.cars.subset(site)
        # A battery that only charges is within its bounds if it ends so, and needs only that level.
        tracked = cars.v2g | (np.diff(stay, append=NO_VISIT) != 0)
        flows = (
            (charge[step, site], hours * cars.charge_efficiency),
            (discharge[step, site], -hours / cars.discharge_efficiency),
        )
        stay, cars = stay[tracked], cars.subset(tracked.nonzero()[0])
        first, last = np.diff(stay, prepend=NO_VISIT) != 0, np.diff(stay, append=NO_VISIT) != 0
        start_kwh = stores.start_kwh[stay]
        level = self._levels[kind, step[tracked], site[tracked]] = program.variables(
            len(stay),
            np.maximum(cars.max_kwh, start_kwh),
            -stores.worth[stay] * last,
            np.minimum(cars.min_kwh, start_kwh),
        )
        balance = program.constraints(len(stay), start_kwh * first, start_kwh * first)
        program.add(balance, level)
        program.add(balance[~first], level[~last], -1)
        own_balance = balance[tracked.cumsum() - tracked]
        for flow, gain in flows:
            program.add(own_balance[flow != _NONE], flow[flow != _NONE], -gain[flow != _NONE])

        ended = stay[last]
        due = program.constraints(len(ended), low=stores.due_kwh[ended])
        program.add(due, level[last])
        program.add(due, program.variables(len(ended), cost=stores.penalty[ended]))
        self.constant += stores.constant[ended].sum()
