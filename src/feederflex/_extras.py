"""Libraries that only some features need."""

import sys
from importlib import import_module
from types import ModuleType

from feederflex.errors import InputError


def import_with_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import a module that rests on an optional library, or say how to get that."""
    depth = sys.getrecursionlimit()
    try:
        return import_module(module)
    except ModuleNotFoundError as missing:
        raise InputError(
            f"{feature} needs {missing.name}, from the extra '{extra}'. In the clone, run: "
            f"pip install '.[{extra}]'"
        ) from None
    finally:
        # web3's libraries raise it so far that deeply nested JSON would crash the process.
        sys.setrecursionlimit(depth)
