"""What a worker does for a plan, each time for one option in one year."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from feederflex.devices.heat_pumps import HeatPumps
from feederflex.engine.results.site_tables import visits_table
from feederflex.engine.results.summary import MISSED_KWH
from feederflex.grid.reinforcement.search import reinforce
from feederflex.grid.reinforcement.upgrades import Upgrade, cost_of, upgraded
from feederflex.inputs.case import Case, build_case
from feederflex.inputs.scenario.settings import Scenario
from feederflex.model.arrays import Complexes, Floats
from feederflex.plugin.catalogue import MECHANISMS
from feederflex.study.planning.spans import WEEK, Days, Span
from feederflex.study.planning.weeks import sample_weeks
from feederflex.study.simulate import assemble, limits_of, simulate

_DESIGN = {
    "mechanism": "uncontrolled",
    "guard": "none",
    "capacity_tariff": Scenario().capacity_tariff,
}
_COLD_C = 1.0  # below what its thermostat alone would give
_ATTEMPTS, _FIRST_EXTRA_KW, _MARGIN = 7, 0.5, 0.01
_ADDED_UP = (
    "system_cost",
    "bills_total",
    "missed_targets",
    "curtailed_pv_kwh",
    "discomfort_degree_hours",
    "held_back_hours",
)


class _Year(NamedTuple):
    case: Case
    days: Days

    @classmethod
    def of(cls, scenario: Scenario, parcel: bytes) -> "_Year":
        case, days = _shared_year(pickle.dumps(scenario.model_copy(update=_DESIGN)), parcel)
        design = {key: getattr(scenario, key) for key in _DESIGN}
        return cls(replace(case, scenario=case.scenario.model_copy(update=design)), days)

    def with_upgrades(self, upgrades: Sequence[Upgrade]) -> "_Year":
        """Its worst days are then others."""
        if not upgrades:
            return self
        case = replace(self.case, feeder=upgraded(self.case.feeder, upgrades))
        return _Year(case, Days(case, limits_of(case.scenario, case.feeder)))


@lru_cache(maxsize=2)
def _shared_year(scenario: bytes, parcel: bytes) -> _Year:
    """All options have the same world."""
    case = build_case(pickle.loads(scenario), pickle.loads(parcel))
    return _Year(case, Days(case, limits_of(case.scenario, case.feeder)))


class Trial(NamedTuple):
    """Some days under an option.

    Attributes:
        failure: What failed first, if anything did.
        kva: By step and port.
        is_lacking: The sites whose cars left short, or which went cold.
    """

    failure: str
    kva: Complexes
    is_lacking: Floats


def trial(case: Case, first: int) -> Trial:
    """Steps count from the `first`."""
    simulation, world = assemble(case), case.world
    for step in range(world.clock.steps):
        simulation.advance(step)
    trace, counted = simulation.trace, slice(first, world.clock.steps)
    is_cold, is_short = np.zeros((2, len(world.sites)), bool)
    if isinstance(pumps := world.devices.get(HeatPumps.name), HeatPumps):
        wanted_c = pumps.usual_c[counted].clip(max=pumps.houses.comfort_c[0])
        is_cold = (trace.metered[pumps.name]["indoor_c"][counted] < wanted_c - _COLD_C).any(axis=0)
    has_left = world.visits.depart_hours > first * world.clock.step_hours
    is_missed = has_left & (visits_table(simulation).missed_kwh.to_numpy() > MISSED_KWH)
    is_short[world.sites.cars.site[world.visits.charger[is_missed]]] = True
    failure = "cars leave short" if is_short.any() else "homes go cold" if is_cold.any() else ""
    if np.isnan(excess := trace.worst_excess[counted]).any():
        failure = "voltage collapse"
    elif excess.max() > 1:
        failure = simulation.network.describe(trace.worst_quantity[counted][excess.argmax()])
    return Trial(failure, trace.kva[counted], 1.0 * (is_cold | is_short))


def _failures(year: _Year) -> Iterator[Trial]:
    """Those on the worst days; or if there are none, on any other days that may fail."""
    case, days = year
    others = [] if MECHANISMS[case.scenario.mechanism].heeds_prices else days.near_a_limit()
    if case.scenario.capacity_tariff.price:
        others = days.heaviest_month()  # as it goes on, more sites have paid for a high peak
    for spans in (days.worst(), others):
        trials = (trial(*days.during(case, span)) for span in spans)
        if first := next(failed := (one for one in trials if one.failure), None):
            yield from chain([first], failed)
            return


@dataclass(frozen=True)
class Failure:
    """Does the option hold on the feeder as it is?"""

    def __call__(self, scenario: Scenario, parcel: bytes) -> dict[str, Any]:
        first = next(_failures(_Year.of(scenario, parcel)), None)
        return {"failure": first.failure if first else ""}


@dataclass(frozen=True)
class Upgrades:
    """Which of the `choice` does the option need?

    They must carry the powers that it drew when it failed, and more where homes lacked energy. It
    is then tried on the upgraded feeder, since its powers and its worst days change with that. Each
    new attempt adds a wider margin.

    Attributes:
        known: Those of another option. If they do as well for less, `chosen` is None.
    """

    choice: Sequence[Upgrade]
    known: Sequence[Upgrade] = ()

    def __call__(self, scenario: Scenario, parcel: bytes) -> dict[str, Any]:
        year, chosen, cases = _Year.of(scenario, parcel), list[int](), np.zeros(0, int)
        limits, site = limits_of(scenario, year.case.feeder), year.case.feeder.ports.site
        demand, known_cost = np.zeros((0, len(site)), complex), cost_of(self.known) or np.inf
        # With no guard the powers hardly depend on the feeder, so the whole year is worth running.
        is_whole = scenario.guard == "none"
        failed = [trial(year.case, year.days.starts[1])] if is_whole else list(_failures(year))
        for attempt in range(_ATTEMPTS):
            extra_kw = _FIRST_EXTRA_KW * 2**attempt / np.bincount(site)
            for one in failed:
                more = (one.is_lacking * extra_kw)[site] * (one.kva.real > 0)
                demand = np.vstack([demand, one.kva * (1 + _MARGIN * (2**attempt - 1)) + more])
            chosen, is_safe, cases = reinforce(limits, self.choice, np.nan_to_num(demand))
            upgrades = [self.choice[at] for at in chosen]
            if (cost_of(upgrades) if is_safe else np.inf) > known_cost:
                if not any(_failures(year.with_upgrades(self.known))):
                    return {"chosen": None}
                known_cost = np.inf
            if not is_safe or not (failed := list(_failures(year.with_upgrades(upgrades)))):
                break
        return {
            "chosen": chosen,
            "holds": not failed,
            "kw": demand[cases].real.tolist(),
            "kvar": demand[cases].imag.tolist(),
        }


@dataclass(frozen=True)
class YearCost:
    """What does a year cost under the option, with these upgrades, and who feels it?"""

    upgrades: Sequence[Upgrade]

    def __call__(self, scenario: Scenario, parcel: bytes) -> dict[str, Any]:
        case, days = _Year.of(scenario, parcel).with_upgrades(self.upgrades)
        rows = []

        def week_cost(week: int) -> float:
            first = 1 + WEEK * week
            whole, before = (_figures(days.during(case, Span(first, n))[0]) for n in (WEEK, 0))
            rows.append(whole | {key: whole[key] - before[key] for key in _ADDED_UP})
            # Charging on arrival is known for every day, even those left over after the last week.
            unusual = days.cost[first:][:WEEK].sum() - WEEK * days.cost[1:].mean()
            return rows[-1]["system_cost"] - unusual

        weights, cost = sample_weeks(*days.weeks(), week_cost)
        means = {
            key: float(np.average([row[key] for row in rows], weights=weights)) for key in rows[0]
        } | {"system_cost": cost, "max_unbalance": max(row["max_unbalance"] for row in rows)}
        return means | {key: means[key] * 365 / WEEK for key in _ADDED_UP}


def _figures(case: Case) -> dict[str, float]:
    summary = simulate(case).summary
    figures = {key: summary.get(key) or 0.0 for key in (*_ADDED_UP, "ageing", "max_unbalance")}
    held = summary.get(f"{summary['guard']}_most_import_hours", 0.0)
    amenity = 1.0 if summary["amenity"] is None else summary["amenity"]  # no car had to wait
    return figures | {"amenity": amenity, "held_back_hours": held}
