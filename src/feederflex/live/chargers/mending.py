"""Reading what a charger meant, by OCPP's own schemas, and listing where it bent them.

A field that cannot be read is left out, or filled with a harmless value if the schema requires it.
Only a field that cannot be guessed takes its object with it, and at the top that is the message.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from hashlib import sha256
from typing import Any

from ocpp.charge_point import camel_to_snake_case

from feederflex.live.chargers.schemas import schema_of
from feederflex.live.model.clock import stamp

NO_REGISTER = 2**53
"""Stands for a start's or a stop's register that was not told. No meter reaches it."""

_REGISTERS = ("meterStart", "meterStop")
_FILLERS = {"eventType": "Updated", **dict.fromkeys(_REGISTERS, NO_REGISTER)}
_BLANKS = {"string": "", "integer": 0, "number": 0, "boolean": False}
# A guess at one of these could bill the wrong stay, or the wrong energy.
_NEVER_GUESSED = re.compile(
    r"(^\w+\.evseId|^(StartTransaction|MeterValues)\.connectorId|\.evse\.id"
    r"|\.transactionInfo(\.transactionId)?|\.sampledValue\.value|\.transactionData\.timestamp)$"
)
_NEVER_GUESSED_IN_16 = "StatusNotification.connectorId"  # later, the EVSE tells the place
# Without one of these, a sampled value would pass for the whole energy register in Wh.
_QUALIFIERS = ("measurand", "unit", "unitOfMeasure", "multiplier", "phase", "location")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_LONGEST_TEXT = 255
_PLAIN_NAME = re.compile(r"(?![A-Fa-f]+$)[A-Za-z_]{1,40}")  # which a card's id is not
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.IGNORECASE)


class UnreadableError(Exception):
    """Its text is the place, such as `StartTransaction.connectorId`."""


@dataclass(frozen=True, slots=True)
class Shape:
    """What a schema asks of one place in a message, worked out once.

    Attributes:
        argument: Its name in snake case.
        spellings: Its fields' names or its values, by their `folded` form.
    """

    place: str
    name: str
    argument: str
    kind: str
    is_required: bool
    is_vital: bool
    is_qualifier: bool
    is_open: bool
    longest: int | None
    choices: frozenset[str]
    spellings: Mapping[str, str]
    fields: Mapping[str, "Shape"]
    item: "Shape | None"


def folded(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


@cache
def shape_of(version: str, message_type: int, action: str) -> Shape:
    """Raises `OSError` if this version has no such message."""
    root = schema_of(version, message_type, action)

    def shape(schema: Mapping[str, Any], place: str, *, is_required: bool) -> Shape:
        if reference := schema.get("$ref"):
            schema = root["definitions"][reference.rpartition("/")[2]]
        name, choices = place.rpartition(".")[2], schema.get("enum", ())
        fields = {
            key: shape(part, f"{place}.{key}", is_required=key in schema.get("required", ()))
            for key, part in schema.get("properties", {}).items()
        }
        return Shape(
            place=place,
            name=name,
            argument=next(iter(camel_to_snake_case({name: None}))),
            kind="time" if schema.get("format") == "date-time" else schema.get("type", "any"),
            is_required=is_required,
            is_vital=bool(_NEVER_GUESSED.search(place))
            or (version, place) == ("1.6", _NEVER_GUESSED_IN_16),
            is_qualifier=".sampledValue." in place and name in _QUALIFIERS,
            is_open=schema.get("additionalProperties", True),
            longest=schema.get("maxLength"),
            choices=frozenset(choices),
            spellings={folded(known): known for known in (*choices, *fields)},
            fields=fields,
            item=shape(schema["items"], place, is_required=False) if "items" in schema else None,
        )

    return shape(root, action, is_required=True)


@dataclass
class Mending:
    """The reading of one message.

    Attributes:
        time: For a timestamp that is missing: the present, until the message tells its own.
        deviations: A short text for each kind. None of them quotes a value.
    """

    time: str | float
    deviations: dict[str, str] = field(default_factory=dict)

    def read(self, shape: Shape, value: Any) -> Any:
        """With the schema's types, and names in snake case. Raises `UnreadableError`."""
        match shape.kind:
            case "string":
                return self._choice(shape, value) if shape.choices else self._text(shape, value)
            case "object":
                return self._object(shape, value)
            case "array":
                return self._array(shape, value)
            case "integer" | "number":
                return self._number(shape, value)
            case "time":
                return self._time(shape, value)
            case "boolean":
                return self._boolean(shape, value)
        return value

    def note(self, place: str, problem: str, detail: str = "") -> None:
        self.deviations.setdefault(f"{place} {problem}", f"{place} {problem}{detail}")

    def _object(self, shape: Shape, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise UnreadableError(shape.place)
        if not value.keys() <= shape.fields.keys():
            value = self._respelt(shape, value)
        outer_time, mended = self.time, {}
        if own_time := shape.fields.get("timestamp"):  # first, for those inside that lack one
            self.time = self._field(own_time, value) or outer_time
        try:
            for name, part in shape.fields.items():
                if name not in value and not part.is_required:
                    continue
                is_plain = type(told := value.get(name)) is str and told in part.choices
                if is_plain or (told := self._field(part, value)) is not None:
                    mended[part.argument] = told
        finally:
            self.time = outer_time
        return mended

    def _respelt(self, shape: Shape, value: dict[str, Any]) -> dict[str, Any]:
        known = {name: told for name, told in value.items() if name in shape.fields}
        strangers = []
        for name, told in value.items():
            if name in shape.fields:
                continue
            if meant := shape.spellings.get(folded(name)):
                self.note(shape.fields[meant].place, "has a misspelt name")
                known.setdefault(meant, told)
            elif not shape.is_open:
                detail = f", {name}" if _PLAIN_NAME.fullmatch(name) else ""
                self.note(shape.place, "has an unknown field", detail)
                strangers += [] if _is_empty(told) else [name]
        if shape.name in ("sampledValue", "unitOfMeasure"):
            lacking = [name.lower() for name in _QUALIFIERS if name not in known]
            if any(get_close_matches(folded(name[:40]), lacking, 1, 0.7) for name in strangers):
                raise UnreadableError(shape.place)
        return known

    def _field(self, shape: Shape, parent: dict[str, Any]) -> Any:
        """None leaves it out."""
        value = parent.get(shape.name)
        is_free_text = shape.kind == "string" and not shape.choices and not shape.is_vital
        if shape.name not in parent:
            if shape.is_required:
                self.note(shape.place, "is missing")
        elif _is_empty(value) and not (is_free_text and isinstance(value, str)):
            if value not in ([], {}) or shape.is_required:
                self.note(shape.place, "is empty")
        else:
            try:
                return self.read(shape, value)
            except UnreadableError as error:
                self.note(str(error), "cannot be understood")
                if shape.is_qualifier or shape.is_vital:
                    raise
        return self._filler(shape) if shape.is_required else None

    def _filler(self, shape: Shape) -> Any:
        if shape.is_vital:
            raise UnreadableError(shape.place)
        if shape.fields:
            return {p.argument: self._filler(p) for p in shape.fields.values() if p.is_required}
        time = self.time if isinstance(self.time, str) else stamp(self.time)
        blanks = _BLANKS | {"time": time, "array": [], "object": {}}
        return _FILLERS.get(shape.name, "Unknown" if shape.choices else blanks.get(shape.kind))

    def _array(self, shape: Shape, value: Any) -> list[Any]:
        assert shape.item
        if not isinstance(value, list):
            self.note(shape.place, "is not a list")
            value = [value]
        items = []
        for item in value:
            try:
                items.append(self.read(shape.item, item))
            except UnreadableError:
                self.note(shape.place, "has an entry that had to be dropped")
        return items

    def _choice(self, shape: Shape, value: Any) -> str:
        if isinstance(value, str):
            if value in shape.choices:
                return value
            if meant := shape.spellings.get(folded(value)):
                self.note(shape.place, "is misspelt")
                return meant
        raise UnreadableError(shape.place)

    def _text(self, shape: Shape, value: Any) -> str:
        if type(value) is int or (type(value) is float and abs(value) < 2**53):  # no digit lost
            self.note(shape.place, "is a number, not text")
            value = str(int(value) if value % 1 == 0 else value)
        if not isinstance(value, str):
            raise UnreadableError(shape.place)
        if shape.longest and len(value) > shape.longest:
            self.note(shape.place, "is too long", f": {len(value)} characters for {shape.longest}")
            if len(value) > max(shape.longest, _LONGEST_TEXT):  # bounded, and still unique
                return sha256(value.encode(errors="surrogatepass")).hexdigest()
        return value

    def _number(self, shape: Shape, value: Any) -> float:
        if isinstance(value, str):
            value = _number_in(value)
            if value is not None:
                self.note(shape.place, "is text, not a number")
        if type(value) is int:
            return value
        if type(value) is float and math.isfinite(value):
            if shape.kind == "number":
                return value
            if abs(value) < 2**53 and (value % 1 == 0 or shape.name in _REGISTERS):
                self.note(shape.place, "has decimals")
                return round(value)
        raise UnreadableError(shape.place)

    def _time(self, shape: Shape, value: Any) -> str:
        try:
            text: str = value.strip()
            datetime.fromisoformat(text.upper())
        except (AttributeError, ValueError):
            raise UnreadableError(shape.place) from None
        if not _RFC_3339.fullmatch(value):
            self.note(shape.place, "is not in the form 2025-06-02T17:00:00Z")
        return text

    def _boolean(self, shape: Shape, value: Any) -> bool:
        if isinstance(value, bool):
            return value
        if isinstance(value, str | int) and (word := folded(str(value))) in _TRUTHS:
            self.note(shape.place, "is not true or false")
            return _TRUTHS[word]
        raise UnreadableError(shape.place)


def _is_empty(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else value in (None, [], {})


def _number_in(text: str) -> float | None:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return None
