"""What the service sends, from the library's dataclasses and checked by OCPP's own schemas.

The library's ways of doing both take a millisecond for a profile, which a city cannot spare.
"""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cache
from typing import Any

import fastjsonschema
from ocpp.charge_point import snake_to_camel_case

from feederflex.live.chargers.schemas import schema_of

_DRAFT = {"$schema": "http://json-schema.org/draft-04/schema#"}  # in which 1.0 is no integer


def payload_of(message: Any, version: str, message_type: int, action: str) -> Any:
    """Raises `ValueError` if the message does not fit its schema."""
    return _checker(version, message_type, action)(_plain(message))


@cache
def _checker(version: str, message_type: int, action: str) -> Callable[[Any], Any]:
    schema = schema_of(version, message_type, action)
    nameless = {key: value for key, value in schema.items() if key not in ("id", "$id")}
    return fastjsonschema.compile(nameless | _DRAFT, use_default=False, use_formats=False)


def _plain(value: Any) -> Any:
    if isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value)  # not NumPy's
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value if item is not None]
    fields = vars(value) if is_dataclass(value) else value
    return {_camel_case(name): _plain(item) for name, item in fields.items() if item is not None}


@cache
def _camel_case(name: str) -> str:
    return next(iter(snake_to_camel_case({name: None})))
