"""What every kind of device is: a table with a site for each row, that has bounds, acts and meters.

A kind besides chargers and PV is one module under `feederflex.devices`, and an entry in its list.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from feederflex.model.arrays import Bools, Floats, Ints
from feederflex.model.clock import Clock
from feederflex.model.grouping import Grouping
from feederflex.model.seeds import lots
from feederflex.model.settings import Settings as BaseSettings
from feederflex.model.spool import rows_of
from feederflex.model.step import Bounds

# Columns by table. `site` holds positions and `step` or `..._step` steps, which the result names.
Tables: TypeAlias = Mapping[str, Mapping[str, Any]]

_State = TypeVar("_State", covariant=True)


class Stated(Protocol):
    """What single sites say of themselves, by the keys of `[[sites]]`."""

    def get(self, key: str, default: Floats | Bools | float) -> Floats: ...

    def texts(self, key: str) -> dict[int, str]: ...

    def by_charger(self, site: Ints) -> "Stated":
        """The same for chargers at these sites. Live, each has its present driver's values."""


@dataclass(frozen=True)
class Street:
    """The sites that devices are placed at.

    Attributes:
        homes: How many each stands for.
        clock: The run's, and as far beyond it as forecasts reach.
        outdoor_c: By step of that clock.
    """

    names: tuple[str, ...]
    homes: Ints
    stated: Stated
    clock: Clock
    seed: int
    outdoor_c: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def is_home(self) -> Bools:
        return self.homes > 0

    def count(self, share: float, purpose: str, first: Bools | bool = False) -> Ints:
        """By site, how many of its homes are drawn."""
        chosen, (lumped,) = (
            self.choose(share, purpose, self.homes == 1, first),
            (self.homes > 1).nonzero(),
        )
        count, lot = chosen.astype(int), lots([self.names[at] for at in lumped], self.seed, purpose)
        count[lumped] = share * self.homes[lumped] + lot
        return np.maximum(count, (self.homes > 1) & first & (share > 0))

    def choose(
        self, share: float, purpose: str, among: Bools | None = None, first: Bools | bool = False
    ) -> Bools:
        """Draw homes by seed. A higher share only adds to those that a lower one chose."""
        among = self.is_home if among is None else among
        order = np.argsort(np.where(among, lots(self.names, self.seed, purpose) - first, np.inf))
        chosen = np.zeros(len(self.names), bool)
        chosen[order[: int(share * among.sum() + 0.5)]] = True
        return chosen


class Devices(ABC, Generic[_State]):
    """All the simulated devices of one kind. They do exactly as they are told.

    Attributes:
        name: By which a `Dispatch` holds their power.
        site: Where each stands.
    """

    name: ClassVar[str]
    site: Grouping

    @abstractmethod
    def observe(self, step: int) -> _State:
        """Their bounds in this step."""

    @abstractmethod
    def act(self, step: int, kw: Floats) -> Mapping[str, Floats]:
        """Run for a step, and return what each meters, by column of the table of devices."""

    def wear_cost(self, metered: Mapping[str, Floats]) -> float:
        """From their columns over some steps."""
        return 0.0

    def gained_kwh(self) -> float:
        """The energy at the meter by which they have ended ahead of where they began."""
        return 0.0


class HomeDevices(Devices[Bounds]):
    """A kind that a scenario may add to homes. A mechanism that does not name it leaves it alone.

    Attributes:
        section: The scenario's section for its `Settings`. `SiteKeys` go under `[[sites]]`.
        usual_kw: For a load, by step and site, what it draws when left alone. That is part of
            household load, unless a mechanism schedules this kind.
    """

    section: ClassVar[str]
    Settings: ClassVar[type[BaseSettings]]
    SiteKeys: ClassVar[type[BaseSettings]] = BaseSettings
    usual_kw: Floats | None = None

    @classmethod
    @abstractmethod
    def place(cls, settings: Any, street: Street) -> Self | None:
        """The devices as a run finds them, or None if no site has one."""

    @classmethod
    def site_columns(cls, placed: Self | None) -> Mapping[str, Floats | float]:
        """What they add to the table of sites."""
        return {}

    def during(self, steps: slice, step_hours: float) -> Self | None:
        """As a run of just these steps finds them. By default a load becomes household load."""
        return self if self.usual_kw is None else None

    def ratings_kw(self) -> tuple[Floats | float, Floats | float]:
        """By site, the most that they draw, and the most that they give."""
        if self.usual_kw is None:
            return 0.0, 0.0
        return np.max([part.max(axis=0) for part in rows_of(self.usual_kw)], axis=0), 0.0

    def tables(self, steps: int) -> Tables:
        """What they add to the result of a run of this length."""
        return {}

    def figures(self) -> dict[str, Any]:
        """What they add to its summary."""
        return {}
