"""A private OpenDSS engine, and the words that it knows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import opendssdirect
from dss_python_backend.events import EventCallbackManager

Engine: TypeAlias = Any
EngineError = opendssdirect.DSSException


@contextmanager
def private_engine() -> Iterator[Engine]:
    """Open an engine that starts no program and writes to a temporary folder only."""
    # These switches hold for the whole process; a new engine would itself change directory.
    opendssdirect.Basic.AllowChangeDir(False)
    opendssdirect.Basic.AllowEditor(False)
    opendssdirect.Basic.AllowDOScmd(False)
    opendssdirect.Basic.AllowForms(False)
    with TemporaryDirectory(prefix="feederflex-") as scratch:
        dss = opendssdirect.NewContext()
        dss.Basic.DataPath(scratch)
        try:
            yield dss
        finally:
            dss.Basic.ClearAll()
            _dispose(dss)


def _dispose(dss: Engine) -> None:
    """The library's own registries would keep every engine, and its 1.5 MB, for good."""
    util = dss._api_util
    util.unregister_callbacks()
    util.unregister_callbacks = lambda: None  # its finaliser would call into the freed engine
    for registry in (dss._ctx_to_dss, util._ctx_to_util, EventCallbackManager._ctx_to_manager):
        del registry[util.ctx]
    util.ffi.release(util.ctx)


def explain(error: Exception) -> str:
    """Return an OpenDSS error as one line, without its number."""
    return re.sub(r"\s+", " ", str(error.args[-1])).strip().rstrip(".") + "."


@cache
def vocabulary() -> dict[str, tuple[str, ...]]:
    """Return the commands, options and classes, in the order that settles abbreviations."""
    with private_engine() as dss:
        executive = dss.Executive
        words = {
            "commands": [executive.Command(i + 1) for i in range(executive.NumCommands())],
            "options": [executive.Option(i + 1) for i in range(executive.NumOptions())],
            "classes": dss.Basic.Classes(),
        }
    return {kind: tuple(word.lower() for word in found) for kind, found in words.items()}


@cache
def properties(kind: str) -> tuple[str, ...]:
    """Return the properties of a class, in their positional order."""
    with private_engine() as dss:
        dss.Text.Command("new circuit.probe")
        with suppress(EngineError):  # some classes complain when bare, but are made all the same
            dss.Text.Command(f"new {kind}.probe")
        dss.Basic.SetActiveClass(kind)
        dss.ActiveClass.First()
        return tuple(name.lower() for name in dss.Element.AllPropertyNames())
