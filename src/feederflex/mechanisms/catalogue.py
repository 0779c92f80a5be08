"""The names of all mechanisms: the built-in ones, and those that users add."""

import re
from collections.abc import Callable
from importlib.metadata import entry_points
from inspect import isabstract
from typing import TypeVar

from feederflex.errors import InputError, suggestion
from feederflex.mechanisms.base import Mechanism

OPTIMAL = "optimal"
BUILT_IN = ("uncontrolled", "cheapest", "p2p", "transactive", "slots", "vpp", "robust", OPTIMAL)

_GROUP = "feederflex.mechanisms"
_NAME = re.compile(r"[a-z][a-z0-9_-]{0,39}")
_M = TypeVar("_M", bound=type[Mechanism])
_registered: dict[str, type[Mechanism]] = {}


def register(name: str) -> Callable[[_M], _M]:
    """Decorate a `Mechanism`, so that `run`, `compare` and the rest know it by this name."""
    if not _NAME.fullmatch(name) or name in BUILT_IN:
        raise InputError(
            f"'{name}' cannot name a mechanism: use up to 40 small letters, digits, - and _, and "
            "not a built-in name."
        )

    def add(mechanism: _M) -> _M:
        _check(name, mechanism)
        _registered[name] = mechanism
        return mechanism

    return add


def mechanism_names() -> list[str]:
    """In the order of a comparison, with the yardstick last."""
    installed = sorted(filter(_NAME.fullmatch, entry_points(group=_GROUP).names))
    added = [name for name in dict.fromkeys([*installed, *_registered]) if name not in BUILT_IN]
    return [*BUILT_IN[:-1], *added, OPTIMAL]


def check_mechanism_name(text: str) -> str:
    if (name := text.strip().lower()) not in BUILT_IN and name not in (known := mechanism_names()):
        raise ValueError(
            f"there is no '{text:.60}'; choose from {', '.join(known)}.{suggestion(name, known)}"
        )
    return name


def added_mechanism(name: str) -> type[Mechanism] | None:
    """The class behind a name that is not built in."""
    if name in BUILT_IN or name in _registered:
        return _registered.get(name)
    entry = entry_points(group=_GROUP)[name]
    try:
        mechanism = entry.load()
    except Exception as error:
        raise InputError(
            f"The mechanism '{name}' ({entry.value}) cannot be loaded: {error}"
        ) from None
    _check(name, mechanism)
    return mechanism


def _check(name: str, mechanism: object) -> None:
    is_subclass = isinstance(mechanism, type) and issubclass(mechanism, Mechanism)
    if not is_subclass or isabstract(mechanism):
        raise InputError(f"The mechanism '{name}' must subclass Mechanism and define propose.")
