"""Libraries that only some features need."""

from importlib import import_module
from types import ModuleType

from feederflex.errors import InputError


def import_with_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import a module that rests on an optional library, or say how to get that."""
    try:
        return import_module(module)
    except ModuleNotFoundError as missing:
        raise InputError(
            f"{feature} needs {missing.name}, from the extra '{extra}'. In the clone, run: "
            f"pip install '.[{extra}]'"
        ) from None
