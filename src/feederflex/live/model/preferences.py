"""What a driver wants: of the service, and of mechanisms by their own declarations."""

import json
from collections.abc import Mapping
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import count
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from feederflex.errors import InputError
from feederflex.inputs.scenario.settings import SiteSettings
from feederflex.model.daily import hours_of
from feederflex.model.settings import Settings
from feederflex.plugin.catalogue import MECHANISMS, declared

MOST_KWH = 1_000.0
OPTIONAL_TRIPS = "optional_trips"  # a mechanism that declares it is told their share of the energy
_NULL = {"type": "null"}
_MOST_BYTES = 20_000
_MOST_STATED = 20_000
FOR_ONE_VISIT = ("depart", "visit_kwh", "charge_now")


def _as_time_of_day(text: str) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hours_of(text)) % 1440, 60))


Kwh = Annotated[float, Field(ge=0, le=MOST_KWH)]
Label = Annotated[str, Field(max_length=80, pattern=r"^[^\x00-\x1f\x7f]*$")]
TimeOfDay = Annotated[str, Field(max_length=20), AfterValidator(_as_time_of_day)]
Weekday: TypeAlias = Literal[
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
]
_WEEK = get_args(Weekday)


class Trip(Settings):
    """A drive before the car is next plugged in."""

    name: Label = ""
    kwh: Kwh
    optional: bool = False


class Day(Settings):
    """How a day of the week differs from the usual."""

    departure: TimeOfDay | None = None
    need_kwh: Kwh | None = None
    """For a visit that ends on this day."""


class Preferences(Settings, extra="allow"):
    """They hold for the present visit, and are remembered for later ones."""

    need_kwh: Kwh = 10.0
    """The energy to charge in a visit."""
    departure: TimeOfDay = "07:00"
    """The local time by which."""
    routine: dict[Weekday, Day | None] = Field({})
    """Days that differ from those two. Null is a day off, with no departure."""
    trips: tuple[Trip, ...] = Field((), max_length=20)
    """What the energy is for. Their sum is the need, unless that is given too."""
    accept_offers: bool = True
    """Whether a peer offer with no answer counts as accepted."""

    @property
    def for_mechanisms(self) -> dict[str, Any]:
        """The further keys, as JSON. They outlast the mechanism that they were stated to."""
        return self.model_extra or {}

    def next_need(self, after: float, zone: ZoneInfo) -> dict[str, Any]:
        """What a visit that begins then needs, and by when."""
        for date in (datetime.fromtimestamp(after, zone).date() + timedelta(n) for n in count()):
            if day := self.routine.get(_WEEK[date.weekday()], Day()):
                wanted = time.fromisoformat(day.departure or self.departure)
                if (depart := datetime.combine(date, wanted, zone).timestamp()) > after:
                    break
        assert day
        need_kwh = self.need_kwh if day.need_kwh is None else day.need_kwh
        return {"need_kwh": need_kwh, "depart": depart}

    @field_validator("routine")
    @classmethod
    def _check_a_departure(cls, routine: dict[Weekday, Day | None]) -> dict[Weekday, Day | None]:
        if [*routine.values()].count(None) == len(_WEEK):
            raise ValueError("at least one day must have a departure")
        return routine

    @model_validator(mode="after")
    def _check_storable(self) -> Self:
        """A declaration need not bound its texts and lists."""
        text = json.dumps(self.for_mechanisms, ensure_ascii=False, allow_nan=False)
        if len(text.encode()) > _MOST_BYTES:
            raise ValueError(f"a mechanism's preferences may have up to {_MOST_BYTES:,} bytes")
        return self


class Declarations:
    """The running mechanism's `Preferences`, and the built-in ones', which clients may always send.

    Attributes:
        own: The running mechanism's. It has the say on a key that another declares too.
        live_defaults: What stands in for some that are unset, where a study would draw them.
    """

    def __init__(self, mechanism: str) -> None:
        running = MECHANISMS[mechanism]
        self.own, self.makes_offers = declared(running, "Preferences"), running.makes_offers
        if taken := self.own.model_fields.keys() & {*Preferences.model_fields, *FOR_ONE_VISIT}:
            raise InputError(
                f"The mechanism '{mechanism}' cannot run live: Preferences.{min(taken)} is a key "
                "of the service's own. Give it another name."
            )
        others = [declared(MECHANISMS[name], "Preferences") for name in MECHANISMS.built_in]
        self._stated: dict[str, SiteSettings] = {}  # every step asks for every driver's
        self._owners: dict[str, type[Settings]] = {}
        for model in (self.own, *others):
            self._owners |= {key: model for key in model.model_fields if key not in self._owners}
        self.live_defaults = {
            key: hints["live_default"]
            for key, model in self._owners.items()
            if isinstance(hints := model.model_fields[key].json_schema_extra, dict)
            and "live_default" in hints
        }

    def changed(self, old: Preferences, given: Mapping[str, Any]) -> Preferences:
        """Raise `ValidationError` if a further key is unknown, or its declaration refuses it."""
        further = {k: value for k, value in given.items() if k not in Preferences.model_fields}
        checked = self._checked(self._usable(old) | further, "json")
        return old.model_copy(update={key: checked.get(key, given[key]) for key in given})

    def in_force(self, preferences: Preferences) -> Preferences:
        """With every declared key, and no other."""
        own = {key: getattr(preferences, key) for key in Preferences.model_fields}
        return Preferences.model_construct(
            **own, **self._checked(self._usable(preferences), "json")
        )

    def as_stated(self, preferences: Preferences, site: str) -> SiteSettings:
        """In the form in which a scenario tells mechanisms of a site."""
        own: dict[str, Any] = {"name": site}
        if total := sum(trip.kwh for trip in preferences.trips):
            own[OPTIONAL_TRIPS] = sum(t.kwh for t in preferences.trips if t.optional) / total
        if (alike := self._stated.get(text := repr(preferences.for_mechanisms))) is None:
            if len(self._stated) == _MOST_STATED:
                self._stated.clear()
            keys = self._checked(self._usable(preferences), "python")
            alike = self._stated[text] = SiteSettings.model_construct(**keys)
        return alike.model_copy(update=own)

    @cached_property
    def schema(self) -> dict[str, Any]:
        """The properties and definitions of all the keys, for OpenAPI."""
        properties: dict[str, Any] = {}
        definitions: dict[str, Any] = {}
        for model in dict.fromkeys(self._owners.values()):
            schema = model.model_json_schema(False, "#/components/schemas/{model}")
            definitions |= schema.get("$defs", {})
            for key, field in schema["properties"].items():
                if self._owners[key] is model:
                    properties[key] = {"default": None} | field
                    if "live_default" in field:  # so it is never null
                        kinds = [kind for kind in field.get("anyOf", [{}]) if kind != _NULL]
                        properties[key] |= {"anyOf": kinds, "default": field["live_default"]}
        return {"properties": properties, "$defs": definitions}

    def _usable(self, preferences: Preferences) -> dict[str, Any]:
        """What was stated to another mechanism may be unknown now, or out of range."""
        values = {k: value for k, value in preferences.for_mechanisms.items() if k in self._owners}
        while True:
            try:
                self._checked(values, "python")
                return values
            except ValidationError as error:
                named = {fault["loc"][0] for fault in error.errors() if fault["loc"]}
                refused = named & values.keys() or self.own.model_fields.keys() & values.keys()
                if not refused:
                    raise
                values = {key: value for key, value in values.items() if key not in refused}

    def _checked(self, values: Mapping[str, Any], mode: str) -> dict[str, Any]:
        unset = {key: value for key, value in self.live_defaults.items() if values.get(key) is None}
        parts: dict[type[Settings], dict[str, Any]] = {model: {} for model in self._owners.values()}
        for key, value in {**values, **unset}.items():
            parts.setdefault(self._owners.get(key, Settings), {})[key] = value
        dumps = {
            model: model.model_validate(part).model_dump(mode=mode) for model, part in parts.items()
        }
        return {key: dumps[model][key] for key, model in self._owners.items()}
