"""The tables that a mechanism adds to a result."""

from typing import Any

import numpy as np
import pandas as pd

from feederflex.engine.results.columns import labels, rounded, table
from feederflex.engine.simulation import Simulation


def mechanism_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    """Steps become times, and sites get their names."""
    world = simulation.world

    def column(name: str, values: Any) -> tuple[str, Any]:
        if name == "step" or name.endswith("_step"):
            return name.removesuffix("step").rstrip("_") or "time", world.clock.at_steps(values)
        if name == "site":
            return name, labels(np.asarray(values, int), world.sites.names)
        if isinstance(values, list):
            return name, pd.array(values, "str")
        return name, rounded(values, 9) if values.dtype.kind == "f" else values

    return {
        title: table(**dict(column(*pair) for pair in columns.items()))
        for title, columns in simulation.loop.mechanism.tables().items()
    }
