"""What the commands return."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from feederflex.engine.results import money_tables, network_tables, site_tables
from feederflex.engine.results.mechanism_tables import mechanism_tables
from feederflex.engine.simulation import Simulation

_SHOWN = ("paper", "kind", "mechanism", "guard", "sites", "violations", "system_cost")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What a command found: its figures, and its tables.

    Attributes:
        summary: For a run, the contents of `summary.json`.
        tables: Each table by name. `result.power` is short for `result.tables["power"]`.
    """

    summary: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"This result has no table '{name}'; it has {', '.join(tables)}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        figures = [f"{key}={self.summary[key]!r}" for key in _SHOWN if key in self.summary]
        return f"Result({', '.join([*figures, f'tables={list(self.tables)}'])})"


def tabulate(simulation: Simulation) -> dict[str, pd.DataFrame]:
    """Make every table of a finished simulation."""
    postings = simulation.loop.books.ledger.postings()
    tables = {
        "bills": money_tables.bills_table(simulation, postings),
        "ledger": money_tables.ledger_table(simulation, postings),
    }
    del postings  # as large as the ledger itself
    makers = {
        "steps": network_tables.steps_table,
        "sites": network_tables.sites_table,
        "branches": network_tables.branches_table,
        "buses": network_tables.buses_table,
        "events": network_tables.events_table,
        "trades": money_tables.trades_table,
        "visits": site_tables.visits_table,
        "appliances": site_tables.appliances_table,
        "power": network_tables.power_table,
        "devices": site_tables.devices_table,
        "envelopes": site_tables.envelopes_table,
    }
    return (
        tables
        | mechanism_tables(simulation)
        | {name: table for name, make in makers.items() if (table := make(simulation)) is not None}
    )
