"""Thin commands over the Python interface. Nothing numerical loads until one of them runs."""

import io
import os
import sys

from feederflex._garbage import collect_rarely
from feederflex.cli.commands import app
from feederflex.cli.terminal import complain, show_warnings
from feederflex.errors import InputError, SettlementError

_BAD_INPUT, _FAILURE = 2, 1


def main() -> None:
    """Run the command line, and turn any failure into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a name's letters
    collect_rarely()
    show_warnings()
    try:
        app(prog_name="feederflex")
    except InputError as error:
        complain(str(error))
        sys.exit(_BAD_INPUT)
    except Exception as error:
        if os.environ.get("FEEDERFLEX_DEBUG"):
            raise
        complain(_explain(error))
        sys.exit(_FAILURE)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, SettlementError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Run fewer days or longer steps."
    return (
        f"{type(error).__name__}: {error}\nThis is a fault in feederflex. "
        "Set FEEDERFLEX_DEBUG=1 to see where."
    )
