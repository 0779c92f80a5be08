"""A private OpenDSS engine, and the words that it knows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import opendssdirect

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
