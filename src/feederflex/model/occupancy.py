"""Which visit holds each charger in each step."""

from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from feederflex.model.arrays import Floats, Ints
from feederflex.model.spool import parts_of, spooled_full
from feederflex.model.step import NO_VISIT
from feederflex.model.world import World

_ROUNDING = 1e-9
_STAY = 50  # steps, about


class Occupancy(NamedTuple):
    """A charger serves one visit in a step, so a car that comes as the last one leaves must wait.

    Attributes:
        visit: By step and charger, or `NO_VISIT`. It goes on beyond the run, as the world does.
        first_step: In which each visit's car can first draw power.
        start_hours: And when.
    """

    visit: Ints
    first_step: Ints
    start_hours: Floats

    @classmethod
    def of(cls, world: World) -> Self:
        visits, hours, chargers = world.visits, world.clock.step_hours, len(world.sites.cars)
        visit_at = spooled_full((len(world.household_kw), chargers), NO_VISIT, np.int32)
        first = np.floor(visits.arrive_hours / hours + _ROUNDING).astype(int)
        after = np.ceil(visits.depart_hours / hours - _ROUNDING).astype(int)
        free_from = np.zeros(chargers, int)
        order = np.argsort(visits.arrive_hours, kind="stable")
        for visit in chain.from_iterable(order[some] for some in parts_of(len(order), _STAY)):
            charger = visits.charger[visit]
            first[visit] = max(first[visit], free_from[charger])
            visit_at[first[visit] : after[visit], charger] = visit
            free_from[charger] = after[visit]
        return cls(visit_at, first, np.maximum(visits.arrive_hours, first * hours))
