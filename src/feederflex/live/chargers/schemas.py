"""OCPP's JSON schemas, from the files of the `ocpp` library.

Its own cache holds their fractions as floats or as decimals, whichever was asked for first.
"""

import json
from importlib.resources import files
from typing import Any

from ocpp.messages import MessageType


def schema_of(version: str, message_type: int, action: str) -> dict[str, Any]:
    """Raises `OSError` if this version has no such message."""
    request = "" if version == "1.6" else "Request"
    name = action + (request if message_type == MessageType.Call else "Response")
    folder = files(f"ocpp.v{version.replace('.', '')}") / "schemas"
    return json.loads((folder / f"{name}.json").read_bytes())
